"""The descriptor on which a seccomp filter announces calls, and waits for the answers. See seccomp_unotify(2)."""

from __future__ import annotations

import fcntl
import struct

from .._tuples import NamedTuple

_RECEIVE, _SEND, _SET_FLAGS = 0xC0502100, 0xC0182101, 0x40082104
_CONTINUE = _SYNC_WAKE_UP = 1
_NOTICE = struct.Struct("QIIIIQ6Q")
_ANSWER = struct.Struct("QqiI")


class Notice(NamedTuple):
    id: int
    thread: int  # In the receiver's PID namespace.
    number: int
    architecture: int
    arguments: tuple[int, ...]  # The registers, which cannot change while the call waits.


def hasten(fd: int) -> None:
    """Have the caller and the receiver take turns on one processor, which Linux can from 6.6."""
    try:
        fcntl.ioctl(fd, _SET_FLAGS, _SYNC_WAKE_UP)
    except OSError:
        pass


def receive(fd: int) -> Notice | None:
    """None if a signal has interrupted the caller since."""
    try:
        fields = _NOTICE.unpack(fcntl.ioctl(fd, _RECEIVE, bytes(_NOTICE.size)))
    except FileNotFoundError:
        return None
    return Notice(fields[0], fields[1], fields[3], fields[4], fields[6:])


def answer(fd: int, notice: Notice, errno: int | None) -> None:
    """Fail the call with an errno or, given None, let the kernel carry it out."""
    fields = (0, _CONTINUE) if errno is None else (-errno, 0)
    try:
        fcntl.ioctl(fd, _SEND, _ANSWER.pack(notice.id, 0, *fields))
    except FileNotFoundError:
        pass  # A signal has interrupted the caller.
