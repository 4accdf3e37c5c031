"""Bindings for the system calls that Python 3.8 lacks. Each raises OSError."""

from __future__ import annotations

import ctypes
import errno
import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

CLONE_NEWTIME = 0x00000080
CLONE_NEWNS = 0x00020000
CLONE_NEWUSER = 0x10000000
CLONE_NEWPID = 0x20000000
CLONE_NEWNET = 0x40000000

MS_RDONLY = 0x1
MS_NOSUID = 0x2
MS_NODEV = 0x4
MS_NOEXEC = 0x8
MS_REMOUNT = 0x20
MS_BIND = 0x1000
MS_REC = 0x4000
MS_PRIVATE = 0x40000
MS_SLAVE = 0x80000

MOUNT_ATTR_RDONLY = 0x1
MOUNT_ATTR_NOSUID = 0x2
MOUNT_ATTR_NODEV = 0x4
MOUNT_ATTR_NOEXEC = 0x8
MOUNT_ATTR_IDMAP = 0x100000
MOUNT_ATTR_NOSYMFOLLOW = 0x200000

RESOLVE_NO_XDEV = 0x01
RESOLVE_NO_MAGICLINKS = 0x02
RESOLVE_NO_SYMLINKS = 0x04
RESOLVE_BENEATH = 0x08
RESOLVE_IN_ROOT = 0x10

PR_SET_PDEATHSIG = 1
PR_SET_DUMPABLE = 4
PR_SET_NAME = 15
PR_SET_CHILD_SUBREAPER = 36

AT_FDCWD = -100
_AT_EMPTY_PATH = 0x1000
_AT_RECURSIVE = 0x8000
_CLOCK_MONOTONIC = 1
_IN_CLOSE_WRITE = 0x8
_MFD_CLOEXEC = 0x1
_MNT_DETACH = 0x2
_OPEN_TREE_CLONE = 0x1
_RENAME_EXCHANGE = 0x2
_MOVE_MOUNT_F_EMPTY_PATH = 0x4

# Calls added since Linux 5.1 have one number on every architecture that a runtime supports.
_NUMBERS = {
    "pidfd_send_signal": 424,
    "open_tree": 428,
    "move_mount": 429,
    "pidfd_open": 434,
    "openat2": 437,
    "mount_setattr": 442,
}

_libc = ctypes.CDLL(None, use_errno=True)
_libc.syscall.restype = ctypes.c_long
_tracer: Callable[..., None] | None = None


def trace_to(tracer: Callable[..., None] | None) -> None:
    """Give a function the name and the arguments of each call, before the call is made."""
    global _tracer
    _tracer = tracer


def announce(name: str, *arguments: object) -> None:
    if _tracer:
        _tracer(name, *arguments)


def _call(name: str, *arguments: int | str | tuple[int, ...] | None, about: str | None = None) -> int:
    """Make one call. A tuple stands for a pointer to a structure of 64-bit fields."""
    announce(name, *arguments)
    converted = [_to_c(argument) for argument in arguments]
    if name in _NUMBERS:
        result = _libc.syscall(ctypes.c_long(_NUMBERS[name]), *converted)
    else:
        result = getattr(_libc, name)(*converted)
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, f"{name}: {os.strerror(number)}", about)
    return int(result)


def _to_c(argument: int | str | tuple[int, ...] | None) -> object:
    if isinstance(argument, str):
        if "\0" in argument:
            raise OSError(errno.EINVAL, "A path holds a NUL byte", argument)
        return os.fsencode(argument)
    if isinstance(argument, tuple):
        return (ctypes.c_uint64 * len(argument))(*argument)
    return ctypes.c_long(argument or 0)


def unshare(flags: int) -> None:
    _call("unshare", flags)


def setns(fd: int, kind: int) -> None:
    _call("setns", fd, kind)


def prctl(option: int, value: int | str) -> None:
    _call("prctl", option, value, 0, 0, 0)


def mount(source: str | None, target: str, kind: str | None, flags: int = 0, data: str | None = None) -> None:
    _call("mount", source, target, kind, flags, data, about=target)


def unmount(target: str) -> None:
    _call("umount2", target, _MNT_DETACH, about=target)


def clone_tree(fd: int, recursive: bool = True) -> int:
    """Copy the mounts at and below an open path into a detached tree."""
    return _call("open_tree", fd, "", _OPEN_TREE_CLONE | os.O_CLOEXEC | _AT_EMPTY_PATH | _AT_RECURSIVE * recursive)


def restrict_tree(fd: int, attributes: int, user_namespace: int = 0) -> None:
    """Add attributes to every mount of a tree and make it private. Flags that it already has are kept."""
    _call("mount_setattr", fd, "", _AT_EMPTY_PATH | _AT_RECURSIVE, (attributes, 0, MS_PRIVATE, user_namespace), 32)


def attach_tree(fd: int, target: str) -> None:
    _call("move_mount", fd, "", AT_FDCWD, target, _MOVE_MOUNT_F_EMPTY_PATH, about=target)


def openat2(directory: int, path: str, flags: int, resolve: int, mode: int = 0) -> int:
    """Open a path under the kernel's own resolution rules (RESOLVE_*)."""
    # The kernel answers EAGAIN when any rename or mount on the system races with a confined lookup.
    for _ in range(1000):
        try:
            return _call("openat2", directory, path, (flags | os.O_CLOEXEC, mode, resolve), 24, about=path)
        except BlockingIOError:
            continue
    raise OSError(errno.EAGAIN, "openat2: the path kept changing", path)


def exchange(first: str, second: str) -> None:
    """Swap two paths in one step."""
    _call("renameat2", AT_FDCWD, first, AT_FDCWD, second, _RENAME_EXCHANGE, about=second)


def memfd_create(name: str) -> int:
    """Pythons that were built for an old libc have no os.memfd_create."""
    return _call("memfd_create", name, _MFD_CLOEXEC)


def inotify_init() -> int:
    return _call("inotify_init1", os.O_CLOEXEC)


def watch_writes(inotify: int, folder: str) -> int:
    return _call("inotify_add_watch", inotify, folder, _IN_CLOSE_WRITE, about=folder)


def periodic_timer(seconds: float) -> int:
    """A descriptor that becomes readable at that interval, until 8 bytes are read from it."""
    timer, interval = _call("timerfd_create", _CLOCK_MONOTONIC, os.O_CLOEXEC), divmod(int(seconds * 1e9), 10**9)
    _call("timerfd_settime", timer, 0, (*interval, *interval), None)
    return timer


def pidfd_open(pid: int) -> int:
    return _call("pidfd_open", pid, 0)


def pidfd_send_signal(fd: int, signal: int) -> None:
    _call("pidfd_send_signal", fd, signal, None, 0)
