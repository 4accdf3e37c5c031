"""Where a sandbox's own files are: in its folder, or with limits.disk in a filesystem there.

If the filesystem's image exists, it has them. Every move between the two keeps that true at each step.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import struct

from ..._errors import CordonError
from ..._keeper import disk
from ..._kernel import forked, processes, syscalls
from ..._store import files
from ..spec.options import CLONE
from .stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Record

_PLAIN = ("upper", "engines")
_GET_FLAGS, _SET_FLAGS, _OVERWRITE_IN_PLACE = 0x80086601, 0x40086602, 0x00800000


def reach(sandbox: StoredSandbox) -> str:
    """The folder that holds `upper`. Call this in Store.as_owner, since it may leave the node's mount namespace."""
    if not _size(sandbox):
        return sandbox.folder
    _leave_node()
    return disk.mount_image(sandbox.folder)


def upper(sandbox: StoredSandbox) -> str:
    """The overlay's upper folder, on the same terms."""
    path = f"{reach(sandbox)}/upper"
    os.makedirs(path, 0o700, exist_ok=True)
    return path


def fit(sandbox: StoredSandbox, record: Record) -> None:
    """Put a stopped sandbox's files where its limit needs them, and reserve their room."""
    require_room(sandbox, record)
    if _limit(record) != _size(sandbox):
        _move(sandbox, _limit(record), _reserves(record))
    elif _reserves(record):
        disk.reserve(sandbox.folder)


def require_room(sandbox: StoredSandbox, record: Record, afresh: bool = False) -> None:
    """A new filesystem needs all of its room while the earlier one still exists."""
    limit = _limit(record)
    if _reserves(record):
        needed = disk.unreserved(sandbox.folder) if limit == _size(sandbox) and not afresh else limit
        purpose, remedy = "limits.disk", "Free that much, for example with cordon.linux.prune, or lower the limit."
    else:
        needed, purpose, remedy = min(limit, disk.MARGIN), "a clone", "Free some space on the node."
    free = disk.free_room(sandbox.store.root) if needed else 0
    if needed and free < needed + disk.MARGIN:
        raise CordonError(
            f"The filesystem of the store {sandbox.store.root} is too full for {purpose}:"
            f" {_mebibytes(needed + disk.MARGIN - free)} MiB are missing, with {free >> 20} MiB free.",
            remedy,
        )


def copy_out(sandbox: StoredSandbox, target: str) -> None:
    """Copy the files to a folder of the store. Call this in Store.as_owner.

    A sandbox can wake itself from a pause, and put a link in the place of a folder. So the kernel follows none here.
    """
    source, root = reach(sandbox), os.path.realpath(sandbox.store.root)
    source, target = os.path.realpath(source), os.path.realpath(target)
    _leave_node()
    tree = syscalls.clone_tree(os.open(root, os.O_PATH))
    try:
        syscalls.restrict_tree(tree, syscalls.MOUNT_ATTR_NOSYMFOLLOW)
    except OSError as error:
        raise CordonError(f"{error.strerror}.", "That needs Linux 5.14 or later.") from None
    syscalls.attach_tree(tree, root)
    _copy_parts(source, target)


def copy_in(sandbox: StoredSandbox, source: str, target: str) -> None:
    """Make in `target` what can take the place of the sandbox's files, from a copy. Call this in Store.as_owner."""
    if not _size(sandbox):
        _copy_parts(source, target)
        for name in _PLAIN:
            if os.path.exists(sandbox.path(name)):
                os.makedirs(f"{target}/{name}", 0o700, exist_ok=True)
        return
    _make_filesystem(f"{target}/{disk.IMAGE}", _size(sandbox))
    disk.reserve(target)
    _leave_node()
    mounted = disk.mount_image(target)
    _copy_parts(source, mounted)
    sync(mounted)
    syscalls.unmount(mounted)
    os.rmdir(mounted)


def sync(folder: str) -> None:
    _run("sync", "-f", folder)


def disk_usage(path: str) -> int:
    """Call this in Store.as_owner."""
    _, output = processes.run_program([processes.find_program("du") or "/usr/bin/du", "-sxB1", "--", path])
    total = output.rpartition("\n")[2].partition("\t")[0]
    return int(total) if total.isdigit() else 0


def warnings(sandbox: StoredSandbox, record: Record) -> list[str]:
    missing = disk.unreserved(sandbox.folder) if _reserves(record) and _size(sandbox) and sandbox.running() else 0
    if not missing:
        return []
    return [
        f"{_mebibytes(missing)} MiB of the limits.disk of {sandbox.name!r} are not reserved, so it can lose data if the"
        " node's filesystem fills up. A restart reserves them, unless that filesystem, like ZFS, cannot."
    ]


def _limit(record: Record) -> int:
    return int(record["spec"]["limits"].get("disk", 0))


def _reserves(record: Record) -> bool:
    """A clone takes room only as it writes, and its keeper ends it before the node runs out."""
    return bool(_limit(record)) and CLONE not in record["options"]


def _mebibytes(size: int) -> int:
    return -(-size >> 20)


def _move(sandbox: StoredSandbox, limit: int, reserves: bool) -> None:
    with sandbox.store.scratch() as scratch:
        if limit:
            _make_filesystem(f"{scratch}/{disk.IMAGE}", limit)
        if reserves:
            disk.reserve(scratch)
        if _size(sandbox) or os.listdir(sandbox.path("upper")):
            forked.call(lambda: _copy(sandbox, scratch, limit))
        if limit:
            os.rename(f"{scratch}/{disk.IMAGE}", sandbox.path(disk.IMAGE))
            files.sync_folder(sandbox.folder)
        for name in _PLAIN:
            if os.path.exists(sandbox.path(name)):
                sandbox.store.discard(sandbox.path(name))
            if os.path.exists(f"{scratch}/{name}"):
                os.rename(f"{scratch}/{name}", sandbox.path(name))
        os.makedirs(sandbox.path("upper"), 0o700, exist_ok=True)
        if not limit:
            files.sync_folder(sandbox.folder)
            os.unlink(sandbox.path(disk.IMAGE))
            files.sync_folder(sandbox.folder)


def _size(sandbox: StoredSandbox) -> int:
    try:
        return os.stat(sandbox.path(disk.IMAGE)).st_size
    except FileNotFoundError:
        return 0


def _leave_node() -> None:
    syscalls.unshare(syscalls.CLONE_NEWNS)
    syscalls.mount(None, "/", None, syscalls.MS_REC | syscalls.MS_SLAVE)


def _make_filesystem(path: str, size: int) -> None:
    mkfs = processes.find_program("mkfs.ext4")
    if not mkfs:
        raise CordonError("limits.disk needs mkfs.ext4, which is not installed.", "Install e2fsprogs.")
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as stream:
        with contextlib.suppress(OSError):  # Btrfs needs new room for every write without this. Others refuse it.
            (flags,) = struct.unpack("i", fcntl.ioctl(stream, _GET_FLAGS, bytes(4)))
            fcntl.ioctl(stream, _SET_FLAGS, struct.pack("i", flags | _OVERWRITE_IN_PLACE))
        stream.truncate(size)
    options = ["-q", "-m", "0", "-i", "8192", "-E", "lazy_itable_init=1,lazy_journal_init=1,nodiscard"]
    status, output = processes.run_program([mkfs, *options, path])
    if status:
        raise CordonError(f"Cannot make the filesystem for limits.disk: {output[:500]}")


def _copy(sandbox: StoredSandbox, scratch: str, limit: int) -> None:
    source = reach(sandbox)
    _leave_node()
    target = disk.mount_image(scratch) if limit else scratch
    try:
        _copy_parts(source, target)
        sync(target)
    except CordonError as error:
        cause = f"Cannot move the sandbox's files for the new limits.disk: {error.cause}"
        raise CordonError(cause, "Raise the limit, or delete some of its files first.") from None


def _copy_parts(source: str, target: str) -> None:
    present = [f"{source}/{name}" for name in _PLAIN if os.path.exists(f"{source}/{name}")]
    if present:
        _run("cp", "-a", "--preserve=xattr", "--reflink=auto", "--", *present, target)


def _run(program: str, *arguments: str) -> None:
    status, output = processes.run_program([processes.find_program(program) or f"/bin/{program}", *arguments])
    if status:
        first = output.partition("\n")[0]  # It ends with the reason, after a path of any length.
        raise CordonError(f"{first[-300:]!r}.")
