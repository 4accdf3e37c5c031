"""How one path differs between the node and its clone."""

from __future__ import annotations

import difflib
import os
import stat
from typing import TYPE_CHECKING, TypedDict

from .._images.entries import ACLS, CAPABILITY
from .._sandbox.inspect.save import xattrs_inside
from .accounts import Accounts
from .clones import SHIFT
from .trees import Found, Tree

if TYPE_CHECKING:
    from .._sandbox.lifecycle.shapes import StoredIds

MAX_TEXT = 256 * 1024
MAX_DIFF = 32 * 1024
MAX_DIFFS = 2 * 1024 * 1024
_IDS: StoredIds = {"uids": [[0, SHIFT, SHIFT - 1]], "gids": [[0, SHIFT, SHIFT - 1]]}
_KINDS = {stat.S_IFREG: "file", stat.S_IFDIR: "folder", stat.S_IFLNK: "link", stat.S_IFSOCK: "socket"}


class Side(TypedDict):
    kind: str
    mode: str
    owner: str
    target: str


class FileChange(TypedDict):
    path: str
    change: str
    before: Side | None
    after: Side | None
    diff: str
    note: str  # Why there is no diff, or what else has changed.


class Differences:
    def __init__(self, node: Tree, clone: Tree, show_private: bool) -> None:
        self._node, self._clone, self._show_private = node, clone, show_private
        self._accounts = Accounts(node), Accounts(clone)
        self._room = MAX_DIFFS

    def at(self, path: str, before: Found | None, after: Found | None, same_bytes: bool) -> FileChange | None:
        old = _side(before, self._accounts[0], 0) if before else None
        new = _side(after, self._accounts[1], SHIFT) if after else None
        if all(each is None or each["kind"] == "socket" for each in (old, new)):
            return None
        new_bytes = not same_bytes and any(each and each.is_file for each in (before, after))
        new_xattrs = False
        if before and after:
            new_bytes = new_bytes and not self._has_same_bytes(path, before, after)
            new_xattrs = _security_of(before.xattrs) != _security_of(xattrs_inside(after.xattrs, _IDS))
            if _essentials(before, 0) == _essentials(after, SHIFT) and not new_bytes and not new_xattrs:
                return None
        diff, note = self._diff(path, before, after) if new_bytes else ("", "")
        return {
            "path": printable(path),
            "change": "added" if not before else "changed" if after else "deleted",
            "before": old,
            "after": new,
            "diff": diff,
            "note": "; ".join(filter(None, [note, "ACL or capabilities" * new_xattrs])),
        }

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

    def _diff(self, path: str, before: Found | None, after: Found | None) -> tuple[str, str]:
        sides = [
            (tree, found) for tree, found in ((self._node, before), (self._clone, after)) if found and found.is_file
        ]
        if not self._show_private and not all(_is_public(tree, path, found) for tree, found in sides):
            return "", "not shown, because not everyone may read it"
        if any(found.status.st_size > MAX_TEXT for _, found in sides) or self._room <= 0:
            return "", "too large to show"
        contents = [
            tree.read(path, MAX_TEXT) if found else b"" for tree, found in ((self._node, before), (self._clone, after))
        ]
        if any(b"\0" in each for each in contents):
            return "", "binary"
        old, new = (
            [line.decode(errors="backslashreplace") for line in each.splitlines(keepends=True)] for each in contents
        )
        old_name, new_name = (printable(path) if found else "/dev/null" for found in (before, after))
        lines = difflib.unified_diff(old, new, old_name, new_name)
        diff = "".join(line if line.endswith("\n") else f"{line}\n\\ No newline at end of file\n" for line in lines)
        self._room -= min(len(diff), MAX_DIFF)
        return diff[:MAX_DIFF], "the diff is cut short" * (len(diff) > MAX_DIFF)


def printable(path: str) -> str:
    """A name that is not UTF-8 could not travel as JSON."""
    return os.fsencode(path).decode(errors="backslashreplace")


def _side(found: Found, accounts: Accounts, shift: int) -> Side:
    status = found.status
    return {
        "kind": _KINDS.get(stat.S_IFMT(status.st_mode), "special file"),
        "mode": f"{stat.S_IMODE(status.st_mode):04o}",
        "owner": accounts.owner(status.st_uid - shift, status.st_gid - shift),
        "target": printable(found.target),
    }


def _essentials(found: Found, shift: int) -> tuple[object, ...]:
    return found.status.st_mode, found.status.st_uid - shift, found.status.st_gid - shift, found.target


def _security_of(xattrs: dict[str, bytes]) -> list[bytes | None]:
    return [xattrs.get(name) for name in (*ACLS, CAPABILITY)]


def _is_public(tree: Tree, path: str, found: Found) -> bool:
    parts = path.split("/")
    folders = (tree.find("/".join(parts[:count])) for count in range(2, len(parts)))
    return bool(found.status.st_mode & stat.S_IROTH) and all(
        each and each.status.st_mode & stat.S_IXOTH for each in folders
    )
