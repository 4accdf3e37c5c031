"""The network helper's tap device, and keeping packets for the node's loopback from it.

Neither helper refuses a packet that is addressed to 127.0.0.1, and a sandbox that manages its own routes can send one.
A socket filter on the helper's end of the tap device drops it, and the sandbox has no handle on that end.
"""

from __future__ import annotations

import ctypes
import fcntl
import os
import stat
import struct
import time

from .._errors import CordonError
from .._kernel import syscalls

_PIDFD_GETFD = 438
_TUNATTACHFILTER = 0x400054D5 | struct.calcsize("HP") << 16
_LOAD_16, _LOAD_8, _IF_EQUAL, _RETURN = 0x28, 0x30, 0x15, 0x06
# Each is an operation, how many to skip if it is true and if it is false, and an operand.
_PROGRAM = (
    (_LOAD_16, 0, 0, 12),  # The frame's type:
    (_IF_EQUAL, 4, 0, 0x0806),  # ARP passes,
    (_IF_EQUAL, 0, 4, 0x0800),  # and otherwise only IPv4.
    (_LOAD_8, 0, 0, 30),  # The destination's first byte:
    (_IF_EQUAL, 2, 0, 127),
    (_IF_EQUAL, 1, 0, 0),  # 0.0.0.0 leads to loopback too.
    (_RETURN, 0, 0, 0xFFFFFFFF),
    (_RETURN, 0, 0, 0),
)
_TIMEOUT = 10
_DEVICE, _DEVICE_NUMBER = "/dev/net/tun", os.makedev(10, 200)


def provide_device() -> None:
    """Root's helper does not run as root. Where only root may open the device, the helper gets a node of its own."""
    status = os.stat(_DEVICE) if os.path.exists(_DEVICE) else None
    # To an ordinary user's keeper, it belongs to nobody.
    if status and status.st_uid == 0 and status.st_mode & 0o006 != 0o006:
        syscalls.unshare(syscalls.CLONE_NEWNS)
        syscalls.mount("cordon", os.path.dirname(_DEVICE), "tmpfs", syscalls.MS_NOSUID, "mode=755")
        os.mknod(_DEVICE, stat.S_IFCHR, _DEVICE_NUMBER)
        os.chmod(_DEVICE, 0o666)


def block_loopback() -> None:
    """Call this before the sandbox's own code runs, when the helper alone has a tap device open."""
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *each) for each in _PROGRAM))
    try:
        tap = _take(*_find())
        fcntl.ioctl(tap, _TUNATTACHFILTER, struct.pack("HP", len(_PROGRAM), ctypes.addressof(code)))
    except OSError as error:
        raise CordonError(
            f"Cannot block the private network's way to the node's loopback: {error.strerror}.",
            "That needs kernel.yama.ptrace_scope below 3.",
        ) from error
    os.close(tap)


def _find() -> tuple[int, int]:
    deadline = time.monotonic() + _TIMEOUT
    while time.monotonic() < deadline:
        for pid in filter(str.isdigit, os.listdir("/proc")):
            try:
                for fd in os.listdir(f"/proc/{pid}/fd"):
                    if os.stat(f"/proc/{pid}/fd/{fd}").st_rdev == _DEVICE_NUMBER:
                        return int(pid), int(fd)
            except (FileNotFoundError, ProcessLookupError, PermissionError):
                continue
        time.sleep(0.01)
    raise CordonError("The network helper has no tap device.", "Check that nothing on the node confines or ends it.")


def _take(pid: int, fd: int) -> int:
    process = syscalls.pidfd_open(pid)
    copy = ctypes.CDLL(None, use_errno=True).syscall(*map(ctypes.c_long, (_PIDFD_GETFD, process, fd, 0)))
    number = ctypes.get_errno()
    os.close(process)
    if copy < 0:
        raise OSError(number, os.strerror(number))
    return int(copy)
