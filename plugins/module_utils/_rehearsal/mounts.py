"""Which of the node's mounts a clone gets."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from .._kernel import mount_table, syscalls
from .._kernel.mount_table import Mount
from .._sandbox.plan.node_paths import is_within
from .._store.location import ROOTS_STORE

if TYPE_CHECKING:
    from .._keeper.shapes import NodeMount

OWN = ("/proc", "/sys", "/dev", "/run")  # The clone has these of its own.
_NOT_LOCAL = {"fuseblk", "gfs2", "ocfs2"}
_ATTRIBUTES = {
    "ro": syscalls.MOUNT_ATTR_RDONLY,
    "nosuid": syscalls.MOUNT_ATTR_NOSUID,
    "noexec": syscalls.MOUNT_ATTR_NOEXEC,
}


def survey(store_root: str) -> tuple[list[NodeMount], dict[str, str]]:
    """Return the mounts to clone, parents first, and the kind of each that is left out."""
    local = mount_table.kinds_on_disks() - _NOT_LOCAL | {"tmpfs"}
    left_out: dict[str, str] = {}
    kept: list[Mount] = []
    for mount in sorted(mount_table.read(), key=lambda each: each.path.split("/")):
        if any(is_within(mount.path, each) for each in OWN):
            continue
        if mount.path != "/" and (
            mount.kind not in local or any(is_within(mount.path, each) and each != mount.path for each in left_out)
        ):
            left_out[mount.path] = mount.kind
        elif _is_on_top(mount):
            left_out.pop(mount.path, None)
            kept.append(mount)
    stores = {os.path.realpath(each) for each in (store_root, ROOTS_STORE) if os.path.isdir(each)}
    views = {view for store in stores for view in _views_of(store, kept)}
    hidden = sorted(each for each in views if not any(is_within(each, other) for other in views - {each}))
    planned: list[NodeMount] = []
    for mount in kept:
        if any(is_within(mount.path, each) and mount.path != each for each in hidden):
            continue
        # A bind mount shows the same files as another, so both must show one overlay.
        wider = [each for each in kept if each.filesystem == mount.filesystem and is_within(mount.root, each.root)]
        tree = min(wider, key=lambda each: (len(each.root), len(each.path)))
        if not os.path.isdir(tree.path):
            left_out[mount.path] = "a single file"
            continue
        planned.append(
            {
                "path": mount.path,
                "device": mount.device,
                "tree": tree.path,
                "within": os.path.relpath(mount.root, tree.root),
                "attributes": sum(_ATTRIBUTES.get(each, 0) for each in mount.options),
                "hide": [each for each in hidden if _holder(each, kept) is mount],
            }
        )
    return planned, left_out


def _is_on_top(mount: Mount) -> bool:
    try:
        handle = os.open(mount.path, os.O_PATH | os.O_NOFOLLOW)
    except OSError:
        return False
    try:
        with open(f"/proc/self/fdinfo/{handle}") as stream:
            return f"mnt_id:\t{mount.number}\n" in stream.read()
    finally:
        os.close(handle)


def _holder(path: str, mounts: list[Mount]) -> Mount:
    return max((each for each in mounts if is_within(path, each.path)), key=lambda each: len(each.path))


def _views_of(folder: str, mounts: list[Mount]) -> list[str]:
    """Every path at which a folder, or a part of it, can be seen."""
    holder, views = _holder(folder, mounts), set()
    place = os.path.normpath(os.path.join(holder.root, os.path.relpath(folder, holder.path)))
    for mount in (each for each in mounts if each.filesystem == holder.filesystem):
        if is_within(mount.root, place):
            views.add(mount.path)
        elif is_within(place, mount.root):
            views.add(os.path.join(mount.path, os.path.relpath(place, mount.root)))
    return sorted(each for each in views if _holder(each, mounts).filesystem == holder.filesystem)
