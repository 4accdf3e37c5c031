"""The bounded filesystem that holds a sandbox's own files, if it has limits.disk.

A write inside succeeds long before it reaches the image. So the node must have given the image all its room by then.
"""

from __future__ import annotations

import errno
import os

from .._errors import CordonError, describe
from .._kernel import loop, syscalls

IMAGE, MOUNTED = "disk.img", "disk"  # In the sandbox's folder. Only a private mount namespace ever has it mounted.
MARGIN = 16 << 20  # What is left to the node. XFS needs as much free as it is asked to reserve in one call.
_BYTES_PER_INODE = 4096
# The first two keep ext4 from zeroing blocks, which a loop device does by giving their room back. With the others, a
# write to the image that fails all the same makes the next one inside fail too, where a program can see it.
_OPTIONS = "noinit_itable,dioread_nolock,data_err=abort,errors=remount-ro"


def free_room(folder: str) -> int:
    """Without what the filesystem keeps back for root's emergencies."""
    usage = os.statvfs(folder)
    return usage.f_bavail * usage.f_frsize


def unreserved(folder: str) -> int:
    """How much of the image the node has not given room to."""
    status = os.stat(os.path.join(folder, IMAGE))
    return max(0, status.st_size - status.st_blocks * 512)


def unwritten(folder: str) -> int:
    """About how much of what was written to a mounted, sparse image has yet to take room on the node."""
    inside, image = os.statvfs(os.path.join(folder, MOUNTED)), os.stat(os.path.join(folder, IMAGE))
    return max(0, (inside.f_blocks - inside.f_bfree) * inside.f_frsize - image.st_blocks * 512)


def reserve(folder: str) -> None:
    """Give the image all its room. No byte of it changes."""
    with open(os.path.join(folder, IMAGE), "r+b") as image:
        size = os.fstat(image.fileno()).st_size
        try:
            for start in range(0, size, MARGIN):
                os.posix_fallocate(image.fileno(), start, min(MARGIN, size - start))
        except OSError as error:
            if error.errno != errno.ENOSPC or unreserved(folder):  # A full XFS refuses even room that it has given.
                raise


def mount_image(folder: str) -> str:
    """Only a sparse image gives the room of deleted files back to the node."""
    target, is_sparse = os.path.join(folder, MOUNTED), unreserved(folder) > 0
    os.makedirs(target, 0o700, exist_ok=True)
    options = f"{_OPTIONS},{'discard' if is_sparse else 'nodiscard'}"
    try:
        loop.mount(os.path.join(folder, IMAGE), target, "ext4", syscalls.MS_NODEV, options)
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
