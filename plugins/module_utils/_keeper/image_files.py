"""The keeper's only view of a sandbox's tree: lookups that the kernel confines to it."""

from __future__ import annotations

import os
import stat

from .._kernel import syscalls

MAX_FILE = 4 * 1024 * 1024
_CONFINED = syscalls.RESOLVE_IN_ROOT | syscalls.RESOLVE_NO_MAGICLINKS | syscalls.RESOLVE_NO_XDEV


def open_path(root: int, path: str) -> int | None:
    """A handle that opens nothing yet, so a FIFO or a device in the file's place does no harm."""
    try:
        return syscalls.openat2(root, path, os.O_PATH, _CONFINED)
    except OSError:
        return None


def open_file(root: int, path: str) -> int | None:
    """Open a regular file for reading. Anything else counts as missing."""
    handle = open_path(root, path)
    if handle is None:
        return None
    try:
        if stat.S_ISREG(os.fstat(handle).st_mode):
            # Non-blocking, because a lease that the sandbox holds on the file would stall the open.
            return os.open(f"/proc/self/fd/{handle}", os.O_RDONLY | os.O_NONBLOCK)
    except (PermissionError, BlockingIOError):
        pass
    finally:
        os.close(handle)
    return None


def read_text(root: int, path: str) -> str:
    fd = open_file(root, path)
    if fd is None:
        return ""
    with open(fd, "rb") as stream:
        return stream.read(MAX_FILE).decode(errors="replace").replace("\0", "")


def exists(root: int, path: str) -> bool:
    handle = open_path(root, path)
    if handle is not None:
        os.close(handle)
    return handle is not None


def has_capabilities(root: int, path: str) -> bool:
    handle = open_path(root, path)
    if handle is None:
        return False
    try:
        return "security.capability" in os.listxattr(f"/proc/self/fd/{handle}")
    except OSError:
        return False
    finally:
        os.close(handle)
