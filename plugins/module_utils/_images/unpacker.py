"""Applying a layer's entries to the root directory, by the rules of the OCI image specification.

Only for a process that is confined with chroot: nothing here keeps a path or a symlink from leading out.
"""

from __future__ import annotations

import errno
import os
import stat
from typing import Callable

from .._errors import CordonError
from . import entries
from .cursor import Cursor
from .entries import Entry, child_path, shown

_ZEROS = bytes(entries.CHUNK_SIZE)
_SMALLEST_HOLE = 1 << 16


class Unpacker:
    """Works in the current directory, which it moves to each entry's folder. Call finish() after the last entry."""

    def __init__(self, has_lower_layers: bool, flatten_owners: bool) -> None:
        self._has_lower_layers, self._flatten_owners = has_lower_layers, flatten_owners
        # The current directory: where it is, what the entries call it, and its time before we wrote to it.
        self._cursor = Cursor()
        self._folder: bytes | None = None
        self._folder_time = 0
        self._folder_has_acl = False
        # Hashes of the paths that this layer wrote, which its whiteouts spare. Paths would take far more memory.
        self._written: set[int] = set()
        self._devices: set[int] = set()

    @property
    def implied_folders(self) -> int:
        """How many parents had no entry of their own. One entry can imply thousands."""
        return self._cursor.folders_made

    def add(self, entry: Entry) -> None:
        try:
            if entry.kind in (entries.WHITEOUT, entries.OPAQUE):
                self._hide(entry)
            else:
                self._write(entry)
        except OverflowError:
            raise CordonError(f"The time of {shown(entry.path)} is out of range.") from None
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise OSError(error.errno, error.strerror) from None
            raise CordonError(f"Cannot unpack the {entry.kind} {shown(entry.path)}: {error.strerror}.") from None

    def finish(self) -> None:
        if self._folder is not None and os.stat(".").st_mtime_ns != self._folder_time:
            os.utime(".", ns=(self._folder_time, self._folder_time))
        self._folder = None

    def _enter(self, folder: bytes, create: bool) -> None:
        if folder == self._folder:
            return
        self.finish()
        self._cursor.move(folder, create)
        self._folder, self._folder_time = folder, os.stat(".").st_mtime_ns
        self._folder_has_acl = entries.ACLS[1] in os.listxattr(".")

    def _write(self, entry: Entry) -> None:
        if entry.path == b"/":
            if entry.kind != entries.FOLDER:
                raise OSError(errno.EISDIR, "the root has to be a folder")
            self.finish()
            return self._set_metadata(b"/", entry, reused=True)
        folder, _, name = entry.path.rpartition(b"/")
        self._enter(folder or b"/", create=True)
        if self._has_lower_layers:
            self._remember(child_path(self._cursor.path, name))
        if entry.kind == entries.DEVICE or (entry.kind == entries.HARD_LINK and hash(entry.target) in self._devices):
            self._devices.add(hash(entry.path))
            return _remove(name) if os.path.lexists(name) else None
        self._devices.discard(hash(entry.path))
        try:
            self._create(name, entry)
        except FileExistsError:
            if entry.kind == entries.FOLDER and _is_folder(name):
                self._set_metadata(name, entry, reused=True)
            elif entry.kind != entries.HARD_LINK or entry.target != entry.path:
                _remove(name)
                self._create(name, entry)
        return None

    def _remember(self, path: bytes) -> None:
        while path and hash(path) not in self._written:
            self._written.add(hash(path))
            path = path.rpartition(b"/")[0]

    def _create(self, name: bytes, entry: Entry) -> None:
        if entry.kind == entries.FILE:
            fd = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            try:
                _fill(fd, entry)
                self._set_metadata(fd, entry)
            finally:
                os.close(fd)
        elif entry.kind == entries.HARD_LINK:
            self._link(entry.target, name)
        elif entry.kind == entries.SYMLINK:
            os.symlink(entry.target, name)
            self._set_owner(name, entry)
            os.utime(name, ns=(entry.mtime_ns, entry.mtime_ns), follow_symlinks=False)
        else:
            (os.mkdir if entry.kind == entries.FOLDER else os.mkfifo)(name, 0o700)
            self._set_metadata(name, entry)

    def _link(self, target: bytes, name: bytes) -> None:
        folder, _, source = target.rpartition(b"/")
        here, fd = self._cursor.path, os.open(".", os.O_RDONLY)
        try:
            self._cursor.move(folder)
            os.link(source, name, dst_dir_fd=fd, follow_symlinks=False)
        except FileNotFoundError:
            raise OSError(errno.ENOENT, f"its target {shown(target)} is not in the image") from None
        finally:
            os.close(fd)
            self._cursor.move(here)

    def _set_metadata(self, file: bytes | int, entry: Entry, reused: bool = False) -> None:
        if reused or self._folder_has_acl:
            for name in filter(entries.is_kept_xattr, os.listxattr(file)):
                os.removexattr(file, name)
        # In this order, because a change of owner clears the setuid bit and file capabilities.
        self._set_owner(file, entry)
        os.chmod(file, entry.mode)
        for name, value in entry.xattrs.items():
            if not (self._flatten_owners and name in entries.ACLS):
                os.setxattr(file, name, value)
        os.utime(file, ns=(entry.mtime_ns, entry.mtime_ns))

    def _set_owner(self, file: bytes | int, entry: Entry) -> None:
        try:
            if not self._flatten_owners:
                os.chown(file, entry.uid, entry.gid, follow_symlinks=isinstance(file, int))
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            raise CordonError(
                f"{shown(entry.path)} belongs to {entry.uid}:{entry.gid}, which is beyond your subordinate IDs.",
                "Get a larger range with cordon.linux.subid, or change the owner in the image.",
            ) from None

    def _hide(self, entry: Entry) -> None:
        if not self._has_lower_layers:
            return
        folder, _, name = entry.path.rpartition(b"/")
        try:
            self._enter(entry.path if entry.kind == entries.OPAQUE else folder or b"/", create=False)
        except (FileNotFoundError, NotADirectoryError):
            return
        for each in os.listdir(b".") if entry.kind == entries.OPAQUE else filter(os.path.lexists, [name]):
            _remove(each, lambda below: hash(child_path(self._cursor.path, below)) in self._written)


def _fill(fd: int, entry: Entry) -> None:
    has_holes = False
    for chunk in entry.content:
        if len(chunk) >= _SMALLEST_HOLE and _ZEROS.startswith(chunk):
            os.lseek(fd, len(chunk), os.SEEK_CUR)
            has_holes = True
            continue
        while chunk:
            chunk = chunk[os.write(fd, chunk) :]
    if has_holes:
        os.ftruncate(fd, entry.size)


def _is_folder(name: bytes) -> bool:
    return stat.S_ISDIR(os.lstat(name).st_mode)


def _remove(top: bytes, is_spared: Callable[[bytes], bool] = lambda path: False) -> None:
    """Remove a name and all below it, at any depth, apart from the spared paths. Their parents are spared too."""
    path, pending = b"", [[top]]
    times: list[int] = []
    while pending[-1] or times:
        if pending[-1]:
            name = pending[-1].pop()
            if _is_folder(name):
                os.chdir(name)
                path += b"/" + name
                pending.append(os.listdir(b"."))
                times.append(os.stat(".").st_mtime_ns)
            elif not is_spared((path + b"/" + name)[1:]):
                os.unlink(name)
            continue
        pending.pop()
        os.chdir("..")
        spared, time = is_spared(path[1:]), times.pop()
        path, _, name = path.rpartition(b"/")
        if spared:
            os.utime(name, ns=(time, time))
        else:
            os.rmdir(name)
