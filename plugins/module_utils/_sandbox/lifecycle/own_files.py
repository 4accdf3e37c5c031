"""Where a sandbox's own files are: in its folder, or with limits.disk in a filesystem there.

If the filesystem's image exists, it has them. Every move between the two keeps that true at each step.
"""

from __future__ import annotations

import os

from ..._errors import CordonError
from ..._keeper import disk
from ..._kernel import forked, processes, syscalls
from ..._store import files
from .stored import StoredSandbox

_PLAIN = ("upper", "engines")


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


def fit(sandbox: StoredSandbox, limit: int) -> None:
    """Move a stopped sandbox's files, if they are not where this limit, or 0 for none, needs them."""
    if limit == _size(sandbox):
        return
    with sandbox.store.scratch() as scratch:
        if limit:
            _make_filesystem(f"{scratch}/{disk.IMAGE}", limit)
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
        stream.truncate(size)
    options = ["-q", "-m", "0", "-i", "8192", "-E", "lazy_itable_init=1,lazy_journal_init=1,nodiscard"]
    status, output = processes.run_program([mkfs, *options, path])
    if status:
        raise CordonError(f"Cannot make the filesystem for limits.disk: {output[:500]}")


def _copy(sandbox: StoredSandbox, scratch: str, limit: int) -> None:
    source = reach(sandbox)
    _leave_node()
    target = disk.mount_image(scratch) if limit else scratch
    present = [f"{source}/{name}" for name in _PLAIN if os.path.exists(f"{source}/{name}")]
    for program, *arguments in (["cp", "-a", "--preserve=xattr", "--", *present, target], ["sync", "-f", target]):
        status, output = processes.run_program([processes.find_program(program) or f"/bin/{program}", *arguments])
        if status and present:
            cause = f"Cannot move the sandbox's files for the new limits.disk: {output[:300]!r}."
            raise CordonError(cause, "Raise the limit, or delete some of its files first.")
