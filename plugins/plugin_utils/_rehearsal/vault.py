"""Keeps vaulted values out of reports. A run holds only their digests, and never sends even those to a node."""

from __future__ import annotations

import base64
import contextlib
import hashlib
import json
import os
import re
import zlib
from typing import TYPE_CHECKING, Any, Iterable, Iterator
from urllib.parse import quote

import yaml
from ansible.errors import AnsibleError
from ansible.parsing import vault

from .. import _internals

if TYPE_CHECKING:
    from .run import Run

MASK = "********"
_SHORTEST = 4
_NO_SECRETS = ("true", "false", "null", "none")
_MAX_LINES = 20_000
_VAULTED = re.compile(rb"\$ANSIBLE_VAULT;.*\n(?:[ \t]*[0-9a-f]+[ \t]*\r?(?:\n|\Z))+")
_FILE_LOOKUP = re.compile(
    rb"unvault|with_file:|\b(lookup|query|q)\(\s*\\?['\"](ansible\.builtin\.)?(file|ini|csvfile)\b"
)


def is_in_use(loader: Any) -> bool:
    _internals.require_names(loader, "DataLoader", ("_vault", "_FILE_CACHE"))
    return bool(loader._vault.secrets)


def listen(run: Run) -> None:
    """From now on, note all that this process and its forks decrypt."""
    _internals.require_names(vault.VaultLib, "VaultLib", ("decrypt_and_get_vault_id",))
    decrypt = vault.VaultLib.decrypt_and_get_vault_id
    if hasattr(decrypt, "is_heard"):
        return
    seen: set[bytes] = set()

    def heard(*args: Any, **kwargs: Any) -> Any:
        result = decrypt(*args, **kwargs)
        if (plain := bytes(result[0])) not in seen:
            seen.add(plain)
            _remember(run, plain.decode(errors="replace"))
        return result

    heard.is_heard = True  # type: ignore[attr-defined]
    vault.VaultLib.decrypt_and_get_vault_id = heard


def survey(run: Run, loader: Any, inventories: Iterable[str]) -> None:
    """Note what Ansible decrypted before listen(), and what it has not needed yet. Each file is read once in a run."""
    folders = [os.path.join(top, name) for each in inventories for top, _, names in os.walk(each) for name in names]
    surveyed = {path for each in run.events("surveyed") for path in each["paths"]}
    paths = sorted({*map(str, loader._FILE_CACHE), *map(str, inventories), *folders} - surveyed)
    for path in paths:
        with contextlib.suppress(OSError), open(path, "rb") as stream:
            content = stream.read()
            for block in _VAULTED.findall(content):
                with contextlib.suppress(AnsibleError):  # Another vault's, whose values no task can have.
                    loader._vault.decrypt(b"\n".join(map(bytes.strip, block.splitlines())))
            if _FILE_LOOKUP.search(content) and not run.is_commands:  # A lookup runs before the connection is loaded.
                run.tell("unheard")
    if paths:
        run.tell("surveyed", paths=paths)


def _remember(run: Run, plain: str) -> None:
    lines = {line.strip() for value in (plain, *_values(plain)) for line in value.splitlines()}
    secret = [each for each in lines if len(each) >= _SHORTEST and each.lower() not in _NO_SECRETS]
    if len(secret) > _MAX_LINES:
        run.tell("unheard")
        return
    forms = {form for each in secret for form in _forms(each)}
    run.tell("vaulted", marks=[[_hint(each), len(each), _digest(run.id, each)] for each in forms])


def _values(plain: str) -> Iterator[str]:
    """Those of a file of variables, and those of lines such as NAME=value."""
    yield from (each.strip("'\" ") for each in re.findall(r"(?m)^[\w. -]+=(.+)$", plain))
    try:
        pending, seen = [yaml.compose(plain, yaml.SafeLoader)], set()
    except (yaml.YAMLError, RecursionError):
        return
    while pending:
        node = pending.pop()
        if isinstance(node, yaml.ScalarNode):
            yield node.value
        elif node and id(node) not in seen:
            seen.add(id(node))
            pending += [each[1] if isinstance(each, tuple) else each for each in node.value]


def _forms(value: str) -> set[str]:
    """As templates commonly write it."""
    encoded = base64.b64encode(value.encode()).decode()
    return {value, encoded, json.dumps(value)[1:-1], quote(value), quote(value, safe=""), value.replace("'", "''")}


def _hint(text: str) -> int:
    """So little of its beginning that it only saves time."""
    return zlib.crc32(text[:_SHORTEST].encode(errors="replace")) & 0x3FF


def _digest(salt: str, text: str) -> str:
    return hashlib.sha256(f"{salt}{text}".encode(errors="replace")).hexdigest()[:20]


class Masks:
    def __init__(self, runs: Iterable[Run]) -> None:
        self._lengths: dict[int, set[tuple[int, str]]] = {}
        self._digests: set[str] = set()
        self._masked: dict[str, str] = {}
        self.known: set[str] = set()  # The IDs of the runs whose every vaulted value was noted.
        for run in runs:
            for hint, length, digest in (mark for each in run.events("vaulted") for mark in each["marks"]):
                self._lengths.setdefault(hint, set()).add((length, run.id))
                self._digests.add(digest)
            if not any(run.events("unheard")):
                self.known.add(run.id)

    def text(self, text: str) -> str:
        if self._digests and text not in self._masked:
            hidden: set[int] = set()
            for at in range(len(text) - _SHORTEST + 1):
                for length, salt in self._lengths.get(_hint(text[at : at + _SHORTEST]), ()):
                    if _digest(salt, text[at : at + length]) in self._digests:
                        hidden.update(range(at, at + length))
            parts = (each if at not in hidden else "" if at - 1 in hidden else MASK for at, each in enumerate(text))
            self._masked[text] = "".join(parts) if hidden else text
        return self._masked.get(text, text)

    def diff(self, diff: str) -> str:
        """A line that a vaulted value replaces probably held the earlier one."""
        if not self._digests:
            return diff
        lines = diff.split("\n")
        masked = [self.text(each) for each in lines[:2]] + [each[:1] + self.text(each[1:]) for each in lines[2:]]
        replaces = False
        for at in range(len(lines) - 1, 1, -1):
            if lines[at].startswith("+"):
                replaces = replaces or masked[at] != lines[at]
            elif not lines[at].startswith(("-", "\\")):
                replaces = False
            elif replaces and lines[at].startswith("-"):
                masked[at] = f"-{MASK}"
        return "\n".join(masked)
