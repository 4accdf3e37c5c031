"""Users and groups."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING, Iterator

from .facet import Facet, Reading, row

if TYPE_CHECKING:
    from ..machines import Machine
    from ..shapes import Aspects, Row
    from ..trees import Tree

_MAX_FILE = 64 * 1024 * 1024
_FIELDS = {"user": ("uid", "gid", "comment", "home", "shell", "password", "expiry"), "group": ("gid", "members")}
_POWERFUL = ("root", "sudo", "wheel", "admin", "docker", "lxd", "disk", "shadow")


class Accounts(Facet):
    key = "accounts"
    kept_in = ("/etc/passwd", "/etc/group", "/etc/shadow")

    def read(self, machine: Machine) -> Reading:
        shadow = _table(machine.files, "shadow", 8)
        found = {f"group {name}": ":".join(fields[2:4]) for name, fields in _table(machine.files, "group", 4).items()}
        for name, fields in _table(machine.files, "passwd", 7).items():
            _, password, _, *expiry = shadow.get(name, ["", "", ""])
            digest = hashlib.sha256(f"{fields[1]}:{password}".encode()).hexdigest()[:16]
            found[f"user {name}"] = ":".join([*fields[2:7], digest, ",".join(expiry)])
        return found

    def aspects(self, key: str, reading: Reading) -> Aspects:
        if key not in reading:
            return {"state": "absent"}
        return {"state": "there", **dict(zip(_FIELDS[key.partition(" ")[0]], reading[key].split(":")))}

    def rows(self, key: str, before: str | None, after: str | None, node: Machine) -> Iterator[Row]:
        kind, _, name = key.partition(" ")
        old, new = (dict(zip(_FIELDS[kind], each.split(":"))) if each else {} for each in (before, after))
        differing = [label for label in new if old.get(label, "") != new[label]]
        unshown = [label for label in differing if label in ("password", "expiry")]
        shown = [label for label in differing if label not in unshown]
        if old:
            details = [f"{label} {old[label] or '(none)'} -> {new[label] or '(none)'}" for label in shown] + unshown
        else:
            details = [f"{label} {new[label]}" for label in shown]
        change = "added" if not old else "changed" if new else "deleted"
        danger = ""
        if not new:
            danger = f"the {kind} is gone"
        elif new.get("uid") == "0" or (kind == "group" and name in _POWERFUL):
            danger = "it has, or gives, the power of root"
        yield row(change, name, ", ".join([kind, *details]), danger, kind=kind, details=details)


class Owners:
    """The names of a tree's UIDs and GIDs."""

    def __init__(self, tree: Tree) -> None:
        tables = (_table(tree, "passwd", 7), _table(tree, "group", 4))
        self._names = [{fields[2]: name for name, fields in reversed(list(each.items()))} for each in tables]

    def of(self, uid: int, gid: int) -> str:
        return ":".join(names.get(str(number), str(number)) for names, number in zip(self._names, (uid, gid)))


def _table(tree: Tree, name: str, width: int) -> dict[str, list[str]]:
    lines = tree.read(f"/etc/{name}", _MAX_FILE).decode(errors="replace").split("\n")
    return {fields[0]: fields for fields in (line.split(":") for line in lines) if len(fields) >= width}
