"""The entries of the option `outbound`."""

from __future__ import annotations

import re
from ipaddress import IPv4Network

from .._errors import CordonError
from .._tuples import NamedTuple
from . import addresses

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterable

PUBLIC = "public"
ANY_PORT = 0
_LABEL = r"[a-z0-9_][a-z0-9_-]{0,62}"
_FORM = "Write a name, *.name, an IPv4 address, a CIDR block or the word public, and then :PORT if you like."
# Words that are valid names, and that people write for something else.
_MEANT = {
    **dict.fromkeys(
        ("all", "any", "anywhere", "everything", "external", "internet", "wan", "world"),
        "To allow the Internet, write public.",
    ),
    **dict.fromkeys(("none", "nothing", "deny", "off"), "To allow nothing, write outbound: []."),
    **dict.fromkeys(
        ("private", "internal", "intranet", "lan", "local"), "To allow a local network, write its block: 10.0.0.0/8."
    ),
    "localhost": "The node's loopback is out of reach, so use another of its addresses.",
}


class Entry(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}" if self.port else self.host

    @property
    def block(self) -> IPv4Network | None:
        return IPv4Network(self.host) if re.fullmatch(r"[0-9./]+", self.host) else None

    @property
    def domain(self) -> str:
        """The name, without any wildcard. Empty for other entries."""
        return "" if self.host == PUBLIC or self.block else self.host.lstrip("*.")

    @property
    def is_wildcard(self) -> bool:
        return self.host.startswith("*")

    def covers(self, name: str) -> bool:
        return bool(self.domain) and (name.endswith(self.host[1:]) if self.is_wildcard else name == self.host)


def is_name(text: str) -> bool:
    return len(text) <= 253 and bool(re.fullmatch(rf"({_LABEL}\.)*(?![0-9]+$){_LABEL}", text))


def doubts(entries: Iterable[str]) -> list[str]:
    """Warnings about entries in normal form."""
    hosts = sorted({each.partition(":")[0] for each in entries} & _MEANT.keys())
    return [f"{host!r} in outbound is taken for the name of one host. {_MEANT[host]}" for host in hosts]


def parse(text: str) -> Entry:
    def refuse(why: str, remedy: str = _FORM) -> CordonError:
        return CordonError(f"{text[:300]!r} in outbound {why}.", remedy)

    if "://" in text:
        raise refuse("is a URL", "Write only its host, and then :PORT if you like.")
    if re.fullmatch(r"\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:./\]]*", text.strip()):
        raise refuse("is an IPv6 address", "A private network has only IPv4.")
    if not text.isascii():
        raise refuse("is not ASCII", "Write an international name in its xn-- form.")
    host, colon, port = text.strip().lower().partition(":")
    if colon and not (re.fullmatch("[0-9]{1,5}", port) and 0 < int(port) < 65536):
        raise refuse("has no valid port", "Write one number from 1 to 65535, and an entry for each port.")
    if re.fullmatch(r"[0-9./]+", host):
        try:
            block = IPv4Network(host)
        except ValueError:
            raise refuse("is no address or block", "Write a block with its first address: 10.1.0.0/16.") from None
        if any(block.subnet_of(IPv4Network(each)) for each in addresses.NOWHERE):
            raise refuse("is a loopback, multicast or reserved address", "Use another address of that server.")
        host = str(block.network_address if block.prefixlen == 32 else block)
    else:
        host = host[:-1] if host.endswith(".") else host
        if not is_name(host[2:] if host.startswith("*.") else host):
            raise refuse("is not a destination")
    return Entry(host, int(port or ANY_PORT))
