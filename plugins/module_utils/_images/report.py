"""An image as the modules return it."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

from .._store.store import Store
from . import catalog, layers, platforms
from .entries import shown

_SIGNS_OF_A_ROOT = {b"etc", b"usr", b"oci-layout", b"repositories"}


def summary(store: Store, record: dict[str, Any]) -> dict[str, Any]:
    return {
        **essentials(record),
        "architecture": record.get("architecture") or platforms.of_machine(os.uname().machine).architecture,
        "source": record.get("source", "built-in"),
        "flattened": record.get("flattened", False),
        "size": sum(layers.usage(store, layer)["size"] for layer in record["layers"]),
        "sandboxes": catalog.users(store).get(record["name"], []),
    }


def essentials(record: dict[str, Any] | None) -> dict[str, Any]:
    """What makes two images the same."""
    return {key: record[key] for key in ("name", "id", "layers", "config")} if record else {}


def has_changed(before: dict[str, Any] | None, after: dict[str, Any], settings: dict[str, Any]) -> bool:
    """What an earlier release did not keep of the same source's configuration is no change."""
    if before and not before.get("whole_config") and not settings:
        return any(before[key] != after[key] for key in ("id", "layers"))
    return essentials(before) != essentials(after)


def difference(
    name: str, before: dict[str, Any] | None, after: dict[str, Any] | None, dest: str | None
) -> dict[str, Any]:
    """For --diff. `dest` is the archive that is written, if one is."""
    diff: dict[str, Any] = {"prepared": f"The image {name} is exported to {dest}.\n"} if dest else {}
    for side, record in (("before", before), ("after", after)):
        diff[side] = essentials(record)
        diff[f"{side}_header"] = f"image {name}, from {record.get('source', 'built-in')}" if record else "absent"
    return diff


def warnings(store: Store, record: dict[str, Any]) -> list[str]:
    found, ours = [], platforms.of_machine(os.uname().machine).architecture
    if record.get("flattened"):
        found.append(
            f"Owners are flattened: every file of the image {record['name']} belongs to root, because this user has no"
            " subordinate IDs. Add a range with cordon.linux.subid and deploy the image again."
        )
    if record.get("architecture", ours) != ours:
        found.append(f"The image {record['name']} is for {record['architecture'][:50]!r}, and this node is {ours}.")
    if wrapper := _wrapper(store, record):
        found.append(
            f"All of the image {record['name']} lies in its folder {shown(wrapper)}. If that is meant to be its root,"
            " pack it from inside: tar -C FOLDER -cf ARCHIVE ."
        )
    return found


def _wrapper(store: Store, record: dict[str, Any]) -> bytes | None:
    """The folder that `tar -c rootfs` puts around a root filesystem or a layout."""
    with suppress(OSError, ValueError):
        (layer,) = record["layers"]
        with os.scandir(os.fsencode(catalog.layer_root(store, layer))) as listing:
            (top,) = listing
        if top.name not in (b"usr", b"app") and top.is_dir(follow_symlinks=False):
            return None if _SIGNS_OF_A_ROOT.isdisjoint(os.listdir(top.path)) else top.name
    return None
