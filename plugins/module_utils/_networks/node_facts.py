"""What the node knows of names and addresses, as far as a sandbox's rules depend on it."""

from __future__ import annotations

import re

from .._errors import CordonError


def own_blocks() -> list[str]:
    """The addresses that lead to the node itself."""
    try:
        with open("/proc/net/fib_trie") as stream:
            leaves = re.findall(r"\|-- ([0-9.]+)\n((?: +/.*\n)+)", stream.read())
    except OSError as error:
        cause = f"Cannot list the node's own addresses, to leave them out of public: {error.strerror}."
        raise CordonError(cause, "Allow names and addresses instead.") from error
    return [f"{first}/{size}" for first, routes in leaves for size in re.findall(r"/(\d+) \w+ LOCAL", routes)]


def search_domains() -> list[str]:
    lists = [words[1:] for words in _rows("/etc/resolv.conf") if words[0] in ("search", "domain")]
    return [each.rstrip(".") for each in (lists[-1] if lists else []) if each != "."]


def hosts() -> list[tuple[str, str]]:
    """Each name in /etc/hosts, with an IPv4 address of it."""
    rows = [words for words in _rows("/etc/hosts") if re.fullmatch(r"([0-9]{1,3}\.){3}[0-9]{1,3}", words[0])]
    return [(name, words[0]) for words in rows for name in words[1:]]


def _rows(path: str) -> list[list[str]]:
    try:
        with open(path, errors="replace") as stream:
            return [words for line in stream if (words := line.partition("#")[0].lower().split())]
    except OSError:
        return []
