"""Mounting a filesystem that lies in a file. This needs root, and a mount namespace of the caller's own."""

from __future__ import annotations

import errno
import fcntl
import os
import stat
import struct

from . import syscalls

_CONTROL = os.makedev(10, 237)
_GET_FREE, _CONFIGURE, _GET_STATUS = 0x4C82, 0x4C0A, 0x4C05
_AUTOCLEAR = 4  # The device lets go of the file when its last mount ends.
_CONFIG = struct.Struct("II52xI240x")  # The file, the block size and the flags, of struct loop_config.


def mount(image: str, target: str, kind: str, flags: int, options: str) -> None:
    """Where the file is mounted already, in any namespace, this is one more view of that filesystem."""
    backing = os.open(image, os.O_RDWR)
    # A second device on one file would corrupt it.
    fcntl.lockf(backing, fcntl.LOCK_EX)
    # /dev may lack these devices, as it does in a container, so they are made where nothing else can see them.
    syscalls.mount("devices", target, "tmpfs", syscalls.MS_NOSUID, "mode=700")
    try:
        device = _find(target, os.fstat(backing)) or _attach(target, backing)
        os.mkdir(f"{target}/mounted")
        syscalls.mount(f"/proc/self/fd/{device}", f"{target}/mounted", kind, flags, options)
        handle = os.open(f"{target}/mounted", os.O_PATH)
        tree = syscalls.clone_tree(handle)
    finally:
        syscalls.unmount(target)
        os.close(backing)
    syscalls.attach_tree(tree, target)
    for fd in (device, handle, tree):
        os.close(fd)


def _open(folder: str, kind: int, number: int) -> int:
    path = f"{folder}/{number}"
    if not os.path.lexists(path):
        os.mknod(path, kind | 0o600, number)
    return os.open(path, os.O_RDWR)


def _open_device(folder: str, name: str) -> int:
    with open(f"/sys/block/{name}/dev") as stream:
        return _open(folder, stat.S_IFBLK, os.makedev(*map(int, stream.read().split(":"))))


def _find(folder: str, backing: os.stat_result) -> int | None:
    for name in (each for each in os.listdir("/sys/block") if os.path.isdir(f"/sys/block/{each}/loop")):
        try:
            device = _open_device(folder, name)
        except OSError:
            continue  # It was let go of meanwhile.
        try:
            if struct.unpack_from("QQ", fcntl.ioctl(device, _GET_STATUS, bytes(232))) == (
                backing.st_dev,
                backing.st_ino,
            ):
                return device
        except OSError:
            pass
        os.close(device)
    return None


def _attach(folder: str, backing: int) -> int:
    control = _open(folder, stat.S_IFCHR, _CONTROL)
    try:
        while True:
            device = _open_device(folder, f"loop{fcntl.ioctl(control, _GET_FREE)}")
            try:
                fcntl.ioctl(device, _CONFIGURE, _CONFIG.pack(backing, 0, _AUTOCLEAR))
                return device
            except OSError as error:
                os.close(device)
                if error.errno != errno.EBUSY:  # Another process took it first.
                    raise
    finally:
        os.close(control)
