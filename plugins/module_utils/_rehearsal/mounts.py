"""Which of the node's mounts a clone gets."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING, NamedTuple

from .._kernel import syscalls
from .._sandbox.plan.node_paths import is_within
from .._store.location import ROOTS_STORE

if TYPE_CHECKING:
    from .._keeper.shapes import NodeMount

OWN = ("/proc", "/sys", "/dev", "/run")  # The clone has these of its own.
_ALSO_LOCAL = {"tmpfs", "zfs"}
_ATTRIBUTES = {
    "ro": syscalls.MOUNT_ATTR_RDONLY,
    "nosuid": syscalls.MOUNT_ATTR_NOSUID,
    "noexec": syscalls.MOUNT_ATTR_NOEXEC,
}


class _Mount(NamedTuple):
    number: int
    filesystem: str
    root: str  # The folder of the filesystem that it shows.
    path: str
    options: list[str]
    kind: str
    device: str


def survey(store_root: str) -> tuple[list[NodeMount], dict[str, str]]:
    """Return the mounts to clone, parents first, and the kind of each that is left out."""
    local = _local_kinds()
    left_out: dict[str, str] = {}
    kept: list[_Mount] = []
    for mount in sorted(_table(), key=lambda each: each.path.split("/")):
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


def _table() -> list[_Mount]:
    mounts = []
    with open("/proc/self/mountinfo", errors="surrogateescape", newline="\n") as stream:
        for line in stream:
            own, _, of_filesystem = line.partition(" - ")
            number, _, filesystem, root, path, options = map(_unescaped, own.split(" ")[:6])
            kind, device = map(_unescaped, of_filesystem.split(" ")[:2])
            mounts.append(_Mount(int(number), filesystem, root, path, options.split(","), kind, device))
    return mounts


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _local_kinds() -> set[str]:
    with open("/proc/filesystems") as stream:
        on_devices = {line.strip() for line in stream if not line.startswith("nodev")}
    return on_devices - {"fuseblk", "gfs2", "ocfs2"} | _ALSO_LOCAL


def _is_on_top(mount: _Mount) -> bool:
    try:
        handle = os.open(mount.path, os.O_PATH | os.O_NOFOLLOW)
    except OSError:
        return False
    try:
        with open(f"/proc/self/fdinfo/{handle}") as stream:
            return f"mnt_id:\t{mount.number}\n" in stream.read()
    finally:
        os.close(handle)


def _holder(path: str, mounts: list[_Mount]) -> _Mount:
    return max((each for each in mounts if is_within(path, each.path)), key=lambda each: len(each.path))


def _views_of(folder: str, mounts: list[_Mount]) -> list[str]:
    """Every path at which a folder, or a part of it, can be seen."""
    holder, views = _holder(folder, mounts), set()
    place = os.path.normpath(os.path.join(holder.root, os.path.relpath(folder, holder.path)))
    for mount in (each for each in mounts if each.filesystem == holder.filesystem):
        if is_within(mount.root, place):
            views.add(mount.path)
        elif is_within(place, mount.root):
            views.add(os.path.join(mount.path, os.path.relpath(place, mount.root)))
    return sorted(each for each in views if _holder(each, mounts).filesystem == holder.filesystem)
