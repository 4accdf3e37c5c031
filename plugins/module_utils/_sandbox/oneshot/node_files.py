"""The node's files that a one-shot run reads and writes. They may lie in a volume, among a sandbox's leavings."""

from __future__ import annotations

import errno
import os
import stat
from contextlib import contextmanager
from typing import Iterator

from ..._errors import CordonError
from ..._kernel import syscalls
from ..._store import files
from ..._store.store import Store
from ..command import streams
from ..plan import node_paths
from ..spec import values


def open_input(store: Store, path: str, writable: list[str]) -> int:
    folder, name = os.path.split(values.node_path("stdin_file", path))
    handle = _open_exactly(os.path.join(node_paths.resolve(store, folder, writable), name), os.O_PATH | os.O_NOFOLLOW)
    try:
        _require_regular("stdin_file", path, os.fstat(handle))
        return os.open(f"/proc/self/fd/{handle}", os.O_RDONLY)
    except OSError as error:
        raise CordonError(f"Cannot read the stdin_file {path!r}: {error.strerror}.") from error
    finally:
        os.close(handle)


class Output:
    """A sink for a file that appears only on keep(). Until then it has no name, where the filesystem allows that."""

    def __init__(self, folder: int, path: str, limit: int | None) -> None:
        self._folder, self._path, self._limit = folder, path, limit
        self._name, self._temporary = os.path.basename(path), f".cordon-{os.urandom(6).hex()}.tmp"
        self.size = 0
        earlier = self._earlier_file()
        try:
            self._fd = os.open(".", os.O_WRONLY | os.O_TMPFILE, 0o666, dir_fd=folder)
        except OSError as error:
            if error.errno != errno.EOPNOTSUPP:
                raise
            self._fd = os.open(self._temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666, dir_fd=folder)
        if earlier:
            os.fchmod(self._fd, earlier.st_mode & 0o777)
            try:
                os.fchown(self._fd, earlier.st_uid, earlier.st_gid)
            except PermissionError:
                os.fchmod(self._fd, earlier.st_mode & 0o707)  # The group's rights were meant for another group.

    def _earlier_file(self) -> os.stat_result | None:
        try:
            status = os.lstat(self._name or ".", dir_fd=self._folder)
        except FileNotFoundError:
            return None
        _require_regular("stdout_file", self._path, status)
        return status

    def __call__(self, chunk: bytes) -> None:
        self.size += len(chunk)
        if self._limit is not None and self.size > self._limit:
            raise CordonError(
                f"The command wrote more than the stdout_file_limit of {self._limit} bytes, and was killed."
            )
        with _writing(self._path):
            streams.writer(self._fd)(chunk)

    def keep(self) -> None:
        with _writing(self._path):
            os.fsync(self._fd)
            if not os.fstat(self._fd).st_nlink:
                os.link(f"/proc/self/fd/{self._fd}", self._temporary, dst_dir_fd=self._folder)
            os.rename(self._temporary, self._name, src_dir_fd=self._folder, dst_dir_fd=self._folder)
            try:
                files.sync_folder(f"/proc/self/fd/{self._folder}")
            except PermissionError:
                pass  # A drop box can be written and not read, and so not synced.

    def close(self) -> None:
        os.close(self._fd)
        try:
            os.unlink(self._temporary, dir_fd=self._folder)
        except FileNotFoundError:
            pass


@contextmanager
def output(store: Store, path: str, writable: list[str], limit: int | None) -> Iterator[Output]:
    path = values.node_path("stdout_file", path)
    folder = _open_exactly(node_paths.resolve(store, os.path.dirname(path), writable), os.O_PATH | os.O_DIRECTORY)
    try:
        with _writing(path):
            sink = Output(folder, path, limit)
        try:
            yield sink
        finally:
            sink.close()
    finally:
        os.close(folder)


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CordonError(f"Cannot write the stdout_file {path!r}: {error.strerror}.") from error


def _require_regular(option: str, path: str, status: os.stat_result) -> None:
    if stat.S_ISLNK(status.st_mode):
        cause = f"The {option} {path!r} is a symbolic link, which a sandbox may have left."
        raise CordonError(cause, "Name its target if you trust it.")
    if not stat.S_ISREG(status.st_mode):
        raise CordonError(f"The {option} {path!r} is not a regular file.", "Name one.")


def _open_exactly(path: str, flags: int) -> int:
    try:
        return syscalls.openat2(syscalls.AT_FDCWD, path, flags, syscalls.RESOLVE_NO_SYMLINKS)
    except OSError as error:
        raise CordonError(f"Cannot use {path!r}: {os.strerror(error.errno or 0)}.") from error
