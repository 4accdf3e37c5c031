"""The state of single things, as a saved plan holds it. Nothing in it can be guessed without the node's own key."""

from __future__ import annotations

import hashlib
import hmac
import os
import re
import stat
from typing import TYPE_CHECKING

from .._store import files
from . import facets
from .facets.accounts import Owners
from .machines import SHIFT, Clone, Machine

if TYPE_CHECKING:
    from .._store.store import Store
    from .facets.facet import Reading
    from .shapes import Aspects

FILES = "files"
_KEY = "plans.key"
_PLAIN = ("kind", "mode", "version", "state")
_MAX_SHAPED = 1024 * 1024
_TIME = r"\d\d:\d\d(:\d\d([.,]\d+)?)?"
# What differs each time that it is made: times, keys, certificates, salted passwords and UUIDs.
_GENERATED = re.compile(
    rf"""
      \d{{4}}-\d\d-\d\d([T @_]{_TIME})? | \b(Mon|Tue|Wed|Thu|Fri|Sat|Sun),?\ +\w+\ +\w+(\ \d{{4}})?\ {_TIME}
    | \b20\d{{6}}T?\d{{6}}(\d{{6}})?Z?\b | \b[12]\d{{9}}(\.\d+)?\b
    | -----BEGIN\ [A-Z0-9 ]+-----[\w+/=\s]+-----END | \bAAAA[\w+/=]{{40,}} | (?<![\w+/])[\w+/]{{43}}=
    | \$(\d\w?|g?y|apr1|argon2\w+)\$[\w./$=,+]{{20,}} | \b[0-9a-f]{{8}}(-[0-9a-f]{{4}}){{3}}-[0-9a-f]{{12}}\b
    """.encode(),
    re.VERBOSE,
)
_BACKUP = re.compile(r"\.\d+\.\d{4}-\d\d-\d\d@\d\d:\d\d:\d\d~$")


def key_for(store: Store, nonce: str) -> bytes:
    """One for each plan. The node's own never leaves it."""
    with store.lock("plans"):
        if not os.path.exists(store.path(_KEY)):
            files.write_atomically(store.path(_KEY), os.urandom(32))
    with open(store.path(_KEY), "rb") as stream:
        return hmac.digest(stream.read(), nonce.encode(), "sha256")


def has_a_fixed_name(path: str) -> bool:
    return not (_BACKUP.search(path) or _GENERATED.search(os.fsencode(path)))


class States:
    def __init__(self, machine: Machine, key: bytes) -> None:
        self._machine, self._key = machine, key
        self._shift = SHIFT if isinstance(machine, Clone) else 0
        self._owners = Owners(machine.files)
        self._readings: dict[str, Reading] = {}

    def of(self, facet: str, key: str) -> Aspects:
        found = self._of_file(key) if facet == FILES else facets.BY_KEY[facet].aspects(key, self._reading(facet))
        return {name: value if name in _PLAIN else self._digest(os.fsencode(value)) for name, value in found.items()}

    def of_all(self, facet: str) -> dict[str, Aspects]:
        return {key: self.of(facet, key) for key in self._reading(facet)}

    def _reading(self, facet: str) -> Reading:
        if facet not in self._readings:
            self._readings[facet] = facets.BY_KEY[facet].read(self._machine)
        return self._readings[facet]

    def _digest(self, content: bytes) -> str:
        return hmac.digest(self._key, content, "sha256").hex()[:24]

    def _of_file(self, path: str) -> Aspects:
        tree = self._machine.files
        found = tree.find(path)
        if not found:
            return {"kind": "absent"}
        if found.target:
            return {"kind": "link", "target": found.target}
        status = found.status
        owner = self._owners.of(status.st_uid - self._shift, status.st_gid - self._shift)
        aspects = {"kind": "special file", "mode": f"{stat.S_IMODE(status.st_mode):04o}", "owner": owner}
        if found.is_folder:
            return {**aspects, "kind": "folder", "entries": "/".join(sorted(tree.names(path)))}
        fd = tree.open(path)
        if fd is None:
            return aspects
        with open(fd, "rb") as stream:
            start = stream.read(_MAX_SHAPED)
            whole = hashlib.sha256(start)
            while chunk := stream.read(_MAX_SHAPED):
                whole.update(chunk)
        is_text = status.st_size <= _MAX_SHAPED and b"\0" not in start
        shape = hashlib.sha256(_GENERATED.sub(b"", start)) if is_text else whole
        return {**aspects, "kind": "file", "content": whole.hexdigest(), "shape": shape.hexdigest()}
