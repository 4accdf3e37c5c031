"""The users and groups of a tree, and how those of two trees differ."""

from __future__ import annotations

from typing import Iterator, TypedDict

from .trees import Tree

_MAX_FILE = 4 * 1024 * 1024
_FIELDS = {"user": {2: "uid", 3: "gid", 4: "comment", 5: "home", 6: "shell"}, "group": {2: "gid", 3: "members"}}


class AccountChange(TypedDict):
    name: str
    kind: str
    change: str
    details: list[str]


class Accounts:
    def __init__(self, tree: Tree) -> None:
        def table(name: str, width: int) -> dict[str, list[str]]:
            lines = tree.read(f"/etc/{name}", _MAX_FILE).decode(errors="replace").split("\n")
            return {row[0]: row for row in (line.split(":") for line in lines) if len(row) >= width}

        self.rows = {"user": table("passwd", 7), "group": table("group", 4)}
        self.passwords = {name: row[1] for name, row in table("shadow", 2).items()}
        self._names = [{row[2]: name for name, row in reversed(list(each.items()))} for each in self.rows.values()]

    def owner(self, uid: int, gid: int) -> str:
        return ":".join(names.get(str(number), str(number)) for names, number in zip(self._names, (uid, gid)))


def changes(node: Accounts, clone: Accounts) -> Iterator[AccountChange]:
    for kind, fields in _FIELDS.items():
        before, after = node.rows[kind], clone.rows[kind]
        for name in sorted({*before, *after}):
            if name not in after:
                yield {"name": name, "kind": kind, "change": "deleted", "details": []}
            elif name not in before:
                details = [f"{label} {after[name][at]}" for at, label in fields.items() if after[name][at]]
                yield {"name": name, "kind": kind, "change": "added", "details": details}
            else:
                pairs = ((label, before[name][at], after[name][at]) for at, label in fields.items())
                details = [f"{label} {old or '(none)'} -> {new or '(none)'}" for label, old, new in pairs if old != new]
                details += ["password"] * (kind == "user" and node.passwords.get(name) != clone.passwords.get(name))
                if details:
                    yield {"name": name, "kind": kind, "change": "changed", "details": details}
