"""Moving the current directory around a chroot, at any depth, while knowing where it is."""

from __future__ import annotations

import errno
import os

_MAX_SYMLINKS = 40


class Cursor:
    """`path` is the current directory with its symlinks resolved, and is empty for the root, where it starts."""

    def __init__(self) -> None:
        self.path = b""
        self.folders_made = 0

    def move(self, folder: bytes, create: bool = False) -> None:
        """Go to an absolute path by the shortest way. `create` also makes what a dangling symlink names."""
        wanted = folder + b"/"
        while not wanted.startswith(self.path + b"/"):
            self._step(b"..")
        names, symlinks = folder[len(self.path) :].split(b"/")[::-1], 0
        while names:
            name = names.pop()
            if name in (b"", b"."):
                continue
            target = self._symlink_target(name, create)
            if target is None:
                self._step(name)
                continue
            symlinks += 1
            if symlinks > _MAX_SYMLINKS:
                raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
            if target.startswith(b"/"):
                os.chdir("/")
                self.path = b""
            names += target.split(b"/")[::-1]

    def _step(self, name: bytes) -> None:
        os.chdir(name)
        self.path = self.path.rpartition(b"/")[0] if name == b".." else self.path + b"/" + name

    def _symlink_target(self, name: bytes, create: bool) -> bytes | None:
        try:
            return os.readlink(name)
        except OSError as error:
            if error.errno == errno.ENOENT and create:
                os.mkdir(name, 0o755)
                self.folders_made += 1
            elif error.errno != errno.EINVAL:
                raise
        return None
