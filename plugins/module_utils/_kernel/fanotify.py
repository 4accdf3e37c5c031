"""Hearing from the kernel which process changes which file. This needs the machine's real root."""

from __future__ import annotations

import ctypes
import os
import struct
from typing import Iterator, NamedTuple

_OPTIONS = 0x1 | 0x2  # FAN_CLOEXEC, FAN_NONBLOCK
_REPORT_FOLDER_AND_NAME = 0xC00
_MARK_FILESYSTEM = 0x101
_WRITES = 0x2 | 0x8  # FAN_MODIFY, FAN_CLOSE_WRITE
_ON_FOLDER, _OVERFLOW = 0x40000000, 0x4000
_ENTRIES = 0x4 | 0x40 | 0x80 | 0x100 | 0x200 | _ON_FOLDER  # FAN_ATTRIB, both halves of a move, FAN_CREATE, FAN_DELETE
_EVENT = struct.Struct("IBxHQii")
_BEFORE_HANDLE, _HANDLE_HEADER = 12, 8
_READ_SIZE = 8192  # Each event of a write comes with a descriptor, and this keeps them few.

_libc = ctypes.CDLL(None, use_errno=True)


class Event(NamedTuple):
    pid: int
    path: str  # Empty if the kernel's queue overflowed, and events were lost.
    is_folder: bool = False


class Writes:
    """Writes to regular files. A path is as its writer sees it."""

    _mask, _report = _WRITES, 0

    def __init__(self) -> None:
        self.fd = _checked(_libc.fanotify_init(_OPTIONS | self._report, os.O_RDONLY | os.O_NONBLOCK | os.O_NOATIME))

    def watch(self, handle: int) -> None:
        """The whole filesystem of an open path."""
        path = f"/proc/self/fd/{handle}".encode()
        _checked(_libc.fanotify_mark(self.fd, _MARK_FILESYSTEM, ctypes.c_uint64(self._mask), -1, path))

    def read(self) -> list[Event] | None:
        """Some of the waiting events, or None if there are none."""
        try:
            data = os.read(self.fd, _READ_SIZE)
        except BlockingIOError:
            return None
        except OSError:  # The kernel could not open this event's file, such as a FIFO.
            return []
        return list(self._events(data))

    def _events(self, data: bytes) -> Iterator[Event]:
        start = 0
        while start < len(data):
            length, _, header, mask, fd, pid = _EVENT.unpack_from(data, start)
            if mask & _OVERFLOW:
                yield Event(0, "")
            elif path := self._path(fd, data[start + header : start + length]):
                yield Event(pid, path, bool(mask & _ON_FOLDER))
            start += length

    def _path(self, fd: int, record: bytes) -> str:
        return _path_of(fd)


class Entries(Writes):
    """Names that come, go or move on one filesystem, and changes of mode and owner."""

    _mask, _report = _ENTRIES, _REPORT_FOLDER_AND_NAME

    def __init__(self, folder: str) -> None:
        super().__init__()
        self.filesystem = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        self.top = os.readlink(f"/proc/self/fd/{self.filesystem}")  # As the paths of its events begin.
        self.watch(self.filesystem)

    def _path(self, fd: int, record: bytes) -> str:
        if len(record) < _BEFORE_HANDLE + _HANDLE_HEADER:
            return ""
        end = _BEFORE_HANDLE + _HANDLE_HEADER + struct.unpack_from("I", record, _BEFORE_HANDLE)[0]
        folder = _path_of(_libc.open_by_handle_at(self.filesystem, record[_BEFORE_HANDLE:end], os.O_PATH))
        return folder and os.path.normpath(os.path.join(folder, os.fsdecode(record[end:].partition(b"\0")[0])))


def _path_of(fd: int) -> str:
    """This closes the descriptor. What has been deleted since its event has no path."""
    if fd < 0:
        return ""
    try:
        return os.readlink(f"/proc/self/fd/{fd}") if os.fstat(fd).st_nlink else ""
    except OSError:
        return ""
    finally:
        os.close(fd)


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), f"fanotify: {os.strerror(ctypes.get_errno())}")
    return result
