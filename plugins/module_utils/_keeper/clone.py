"""Mounts a copy-on-write view of the node's own filesystems. Nothing is copied, and the node's are only read."""

from __future__ import annotations

import os
import shutil
from contextlib import contextmanager

from .._errors import CordonError
from .._kernel import mount_table, syscalls

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

    from . import shapes

# So that folders can be renamed, chmod copies no data, hard links stay one file, and nothing waits for the disk.
_OPTIONS = "redirect_dir=on,metacopy=on,index=on,xino=on,volatile"
_EXACTLY = syscalls.RESOLVE_NO_SYMLINKS | syscalls.RESOLVE_BENEATH


def upper_folder(mounts: list[shapes.NodeMount], tree: str) -> str:
    """Where in the clone's own files the changes to a filesystem are."""
    return f"upper/{[each['path'] for each in mounts].index(tree)}"


def assemble(step: shapes.Clone, owner: shapes.Owner, user_namespace: int) -> list[str]:
    """Return a sentence about each mount that had to be left out."""
    mounts, overlays, left_out = step["mounts"], {}, []
    mounted = {each.path for each in mount_table.read()}
    for number, mount in enumerate(mounts):
        if mount["tree"] == mount["path"] and mount["path"] not in mounted:
            cause, upper = f"{mount['path']} is no longer mounted on the node.", upper_folder(mounts, mount["path"])
            if os.path.isdir(f"{step['own_files']}/{upper}") and os.listdir(f"{step['own_files']}/{upper}"):
                raise CordonError(f"{cause} The clone has changed files there.", "Mount it, or rehearse afresh.")
            left_out.append(cause)
        elif mount["tree"] == mount["path"]:
            try:
                overlays[mount["path"]] = _overlay(step, mount, f"clone/{number}", owner, user_namespace)
            except OSError as error:
                cause = (
                    f"{mount['path']} cannot be cloned: its filesystem takes no idmapped overlay ({error.strerror})."
                )
                if mount["path"] == "/":
                    remedy = "The root must be ext4, XFS or Btrfs on Linux 5.19 or later, and a container's seldom is."
                    raise CordonError(cause, remedy) from error
                left_out.append(cause)
    os.mkdir(step["path"])
    for mount in (each for each in mounts if each["tree"] in overlays):
        try:
            _graft(overlays[mount["tree"]], mount, step["path"])
        except OSError as error:
            if mount["path"] == "/":
                raise
            left_out.append(f"{mount['path']} has no place in the clone ({error.strerror}).")
    return left_out


def _overlay(step: shapes.Clone, mount: shapes.NodeMount, path: str, owner: shapes.Owner, user_namespace: int) -> str:
    lower, merged = f"{path}/lower", f"{path}/merged"
    upper = f"{step['own_files']}/{upper_folder(step['mounts'], mount['path'])}"
    work = f"{step['own_files']}/work/{os.path.basename(upper)}"
    for folder in (lower, merged, work):
        os.makedirs(folder, exist_ok=True)
    source = syscalls.openat2(syscalls.AT_FDCWD, mount["path"], os.O_PATH, syscalls.RESOLVE_NO_SYMLINKS)
    handles = [source]
    try:
        handles.append(tree := syscalls.clone_tree(source, recursive=False))
        syscalls.restrict_tree(tree, syscalls.MOUNT_ATTR_IDMAP | syscalls.MOUNT_ATTR_RDONLY, user_namespace)
        syscalls.attach_tree(tree, lower)
        if not os.path.exists(upper):  # It gives the filesystem's root its owner and mode.
            status = os.fstat(source)
            os.mkdir(upper)
            os.chown(upper, owner[0] + status.st_uid, owner[1] + status.st_gid)
            os.chmod(upper, status.st_mode & 0o7777)
        shutil.rmtree(f"{work}/work/incompat", ignore_errors=True)  # A volatile overlay's mark of its last use.
        handles += [os.open(each, os.O_PATH) for each in (upper, work)]
        folders = "lowerdir={},upperdir=/proc/self/fd/{},workdir=/proc/self/fd/{}".format(lower, *handles[2:])
        syscalls.mount(mount["device"], merged, "overlay", syscalls.MS_NODEV, f"{folders},{_OPTIONS}")
    except OSError:
        if os.path.ismount(lower):  # Or the node could not unmount what the clone does not even use.
            syscalls.unmount(lower)
        raise
    finally:
        for fd in handles:
            os.close(fd)
    return merged


def _graft(overlay: str, mount: shapes.NodeMount, root: str) -> None:
    """Before its latest start, the clone may have put a link anywhere."""
    with _opened(overlay, mount["within"]) as source, _opened(root, mount["path"]) as target:
        syscalls.mount(f"/proc/self/fd/{source}", f"/proc/self/fd/{target}", None, syscalls.MS_BIND)
    with _opened(root, mount["path"]) as grafted:
        syscalls.restrict_tree(grafted, mount["attributes"] | syscalls.MOUNT_ATTR_NODEV)
    for path in mount["hide"]:
        try:
            with _opened(root, path) as hidden:
                syscalls.mount("hidden", f"/proc/self/fd/{hidden}", "tmpfs", syscalls.MS_RDONLY, "mode=700")
        except OSError as error:
            raise CordonError(f"Cannot hide {path} from the clone: {error.strerror}.", "Rehearse afresh.") from error


@contextmanager
def _opened(folder: str, path: str) -> Iterator[int]:
    parent = os.open(folder, os.O_PATH)
    try:
        handle = syscalls.openat2(parent, path.strip("/") or ".", os.O_PATH, _EXACTLY)
    finally:
        os.close(parent)
    try:
        yield handle
    finally:
        os.close(handle)
