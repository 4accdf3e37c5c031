"""Reading the node's tree and the clone's. Both can change meanwhile, and no link is ever followed."""

from __future__ import annotations

import os
import stat
from typing import NamedTuple

from .._kernel import syscalls

_CONFINED = syscalls.RESOLVE_NO_SYMLINKS | syscalls.RESOLVE_BENEATH


class Found(NamedTuple):
    status: os.stat_result
    target: str  # Of a link.
    xattrs: dict[str, bytes]

    @property
    def is_folder(self) -> bool:
        return stat.S_ISDIR(self.status.st_mode)

    @property
    def is_file(self) -> bool:
        return stat.S_ISREG(self.status.st_mode)

    def essentials(self, shift: int) -> tuple[object, ...]:
        return self.status.st_mode, self.status.st_uid - shift, self.status.st_gid - shift, self.target


def printable(path: str) -> str:
    """A name that is not UTF-8 could not travel as JSON."""
    return os.fsencode(path).decode(errors="backslashreplace")


class Tree:
    def __init__(self, path: str) -> None:
        self._root = os.open(path, os.O_PATH | os.O_DIRECTORY)

    def handle(self, path: str) -> int | None:
        try:
            return syscalls.openat2(self._root, path.lstrip("/") or ".", os.O_PATH | os.O_NOFOLLOW, _CONFINED)
        except OSError:
            return None

    def find(self, path: str) -> Found | None:
        handle = self.handle(path)
        if handle is None:
            return None
        try:
            status, own = os.fstat(handle), f"/proc/self/fd/{handle}"
            if stat.S_ISLNK(status.st_mode):
                return Found(status, os.readlink("", dir_fd=handle), {})
            try:
                return Found(status, "", {name: os.getxattr(own, name) for name in os.listxattr(own)})
            except OSError:
                return Found(status, "", {})
        finally:
            os.close(handle)

    def names(self, path: str) -> list[str]:
        handle = self.handle(path)
        if handle is None:
            return []
        try:
            return os.listdir(f"/proc/self/fd/{handle}") if stat.S_ISDIR(os.fstat(handle).st_mode) else []
        finally:
            os.close(handle)

    def open(self, path: str) -> int | None:
        """A regular file, for reading."""
        handle = self.handle(path)
        if handle is None:
            return None
        try:
            is_file = stat.S_ISREG(os.fstat(handle).st_mode)
            return os.open(f"/proc/self/fd/{handle}", os.O_RDONLY | os.O_NONBLOCK | os.O_NOATIME) if is_file else None
        except OSError:
            return None
        finally:
            os.close(handle)

    def read(self, path: str, limit: int) -> bytes:
        fd = self.open(path)
        if fd is None:
            return b""
        with open(fd, "rb") as stream:
            return stream.read(limit)

    def text(self, path: str, limit: int = 64 * 1024 * 1024) -> str:
        return self.read(path, limit).decode(errors="surrogateescape")
