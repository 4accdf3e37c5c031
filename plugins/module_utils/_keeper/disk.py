"""The bounded filesystem that holds a sandbox's own files, if it has limits.disk."""

from __future__ import annotations

import os

from .._errors import CordonError, describe
from .._kernel import loop, syscalls

IMAGE, MOUNTED = "disk.img", "disk"  # In the sandbox's folder. Only a private mount namespace ever has it mounted.
_BYTES_PER_INODE = 4096


def mount_image(folder: str) -> str:
    target = os.path.join(folder, MOUNTED)
    os.makedirs(target, 0o700, exist_ok=True)
    try:
        loop.mount(os.path.join(folder, IMAGE), target, "ext4", syscalls.MS_NODEV, "discard,noinit_itable")
    except OSError as error:
        remedy = "That needs the kernel's loop devices and ext4 (modprobe loop), which a container may not be allowed."
        raise CordonError(f"Cannot mount the filesystem for limits.disk: {describe(error)}", remedy) from error
    return target


def mount_memory(folder: str, size: int) -> str:
    target = os.path.join(folder, MOUNTED)
    os.makedirs(target, 0o700, exist_ok=True)
    options = f"mode=700,size={size},nr_inodes={size // _BYTES_PER_INODE}"
    syscalls.mount("disk", target, "tmpfs", syscalls.MS_NODEV, options)
    try:
        os.setxattr(target, "user.overlay.trial", b"")
    except OSError as error:
        cause = "limits.disk would keep this run's files in memory, and this kernel cannot put an overlay there."
        raise CordonError(cause, "That needs Linux 6.6 or later. Or run it as root, with become.") from error
    return target


def remove_with_folder(folder: str) -> None:
    """Remove a whole sandbox. Outside its disk, nothing in its folder is of its own making."""
    import shutil

    os.unlink(os.path.join(folder, "sandbox.json"))
    syscalls.unmount(os.path.join(folder, MOUNTED))
    shutil.rmtree(folder)
