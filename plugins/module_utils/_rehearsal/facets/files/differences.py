"""How one path differs between the node and its clone."""

from __future__ import annotations

import os
import stat
from typing import TYPE_CHECKING

from ...._sandbox.inspect.save import xattrs_inside
from ...machines import SHIFT
from ...trees import Found, Tree, printable
from ..accounts import Owners
from ..facet import row
from . import danger

if TYPE_CHECKING:
    from ...._sandbox.lifecycle.shapes import StoredIds
    from ...shapes import Row

_IDS: StoredIds = {"uids": [[0, SHIFT, SHIFT - 1]], "gids": [[0, SHIFT, SHIFT - 1]]}
_KINDS = {stat.S_IFREG: "file", stat.S_IFDIR: "folder", stat.S_IFLNK: "link", stat.S_IFSOCK: "socket"}
_COMPARED_XATTRS = ("system.posix_acl_", "security.capability", "user.")


class Differences:
    def __init__(self, node: Tree, clone: Tree) -> None:
        self._node, self._clone = node, clone
        self._owners = Owners(node), Owners(clone)
        self.rewritten: set[str] = set()  # The paths whose bytes differ.

    def at(self, path: str, before: Found | None, after: Found | None, same_bytes: bool) -> Row | None:
        old = _side(before, self._owners[0], 0) if before else None
        new = _side(after, self._owners[1], SHIFT) if after else None
        if all(each is None or each["kind"] == "socket" for each in (old, new)):
            return None
        new_bytes = not same_bytes and any(each and each.is_file for each in (before, after))
        new_xattrs = False
        if before and after:
            new_bytes = new_bytes and not self._has_same_bytes(path, before, after)
            new_xattrs = _compared(before.xattrs) != _compared(xattrs_inside(after.xattrs, _IDS))
            if before.essentials(0) == after.essentials(SHIFT) and not new_bytes and not new_xattrs:
                return None
        if new_bytes:
            self.rewritten.add(path)
        change = "added" if not before else "changed" if after else "deleted"
        note = "ACL, capabilities or extended attributes" if new_xattrs else ""
        summary = ", ".join(filter(None, [*_words(old, new), note]))
        name, why = printable(path), danger.of(path, before, after)
        return row(change, name, summary, why, path=name, before=old, after=new, diff="", note=note)

    def _has_same_bytes(self, path: str, before: Found, after: Found) -> bool:
        if not (before.is_file and after.is_file and before.status.st_size == after.status.st_size):
            return False
        fds = [fd for tree in (self._node, self._clone) if (fd := tree.open(path)) is not None]
        try:
            while len(fds) == 2 and (chunk := os.read(fds[0], 1 << 20)) == os.read(fds[1], 1 << 20):
                if not chunk:
                    return True
            return False
        finally:
            for fd in fds:
                os.close(fd)


def _side(found: Found, owners: Owners, shift: int) -> dict[str, str]:
    status = found.status
    return {
        "kind": _KINDS.get(stat.S_IFMT(status.st_mode), "special file"),
        "mode": f"{stat.S_IMODE(status.st_mode):04o}",
        "owner": owners.of(status.st_uid - shift, status.st_gid - shift),
        "target": printable(found.target),
    }


def _words(old: dict[str, str] | None, new: dict[str, str] | None) -> list[str]:
    if old and new:
        return [f"{key} {old[key] or '(none)'} -> {new[key] or '(none)'}" for key in old if old[key] != new[key]]
    only = old or new or {}
    if only["kind"] == "link":
        return [f"link to {only['target']}"]
    return ["" if only["kind"] == "file" else only["kind"], f"{only['mode']} {only['owner']}" if new else ""]


def _compared(xattrs: dict[str, bytes]) -> dict[str, bytes]:
    return {name: value for name, value in xattrs.items() if name.startswith(_COMPARED_XATTRS)}
