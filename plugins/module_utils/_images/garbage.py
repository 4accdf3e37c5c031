"""Removing the images and layers that nothing uses."""

from __future__ import annotations

import os
from typing import Any, Collection

from .._errors import CordonError
from .._store import files
from .._store.store import Store
from . import catalog, layers


def collect(store: Store, unused_images: bool, check_mode: bool) -> dict[str, Any]:
    """Remove the layers of no image and no sandbox, and with `unused_images` first the images of no sandbox."""
    if not store.exists:
        return {"images": [], "layers": [], "bytes": 0}
    with store.lock("content"):
        used = catalog.users(store)
        images = [name for name in store.names("images", ".json") if unused_images and name not in used]
        return _remove(store, images, store.names("layers"), check_mode)


def remove_image(store: Store, record: dict[str, Any], check_mode: bool) -> None:
    """Remove an image, and the layers that only it has."""
    with store.lock("content"):
        if not catalog.find(store, record["name"]):  # prune was quicker.
            return
        sandboxes = catalog.users(store).get(record["name"])
        if sandboxes:
            raise CordonError(
                f"The image {record['name']!r} is in use by these sandboxes: {', '.join(sandboxes)}.",
                "Remove them first.",
            )
        _remove(store, [record["name"]], record["layers"], check_mode)


def release_layers(store: Store, candidates: Collection[str]) -> None:
    """Remove those layers of a replaced image that nothing else has."""
    if candidates:
        with store.lock("content"):
            _remove(store, [], candidates, check_mode=False)


def _remove(store: Store, images: list[str], candidates: Collection[str], check_mode: bool) -> dict[str, Any]:
    staying = [catalog.resolve(store, name) for name in catalog.names(store) if name not in images]
    staying += [sandbox["image"] for sandbox in (*store.sandbox_records(), *store.earlier_records())]
    needed = {layer for image in staying for layer in image["layers"]}
    unused = sorted(layer for layer in candidates if layer not in needed and layers.is_stored(store, layer))
    size = sum(layers.usage(store, layer)["size"] for layer in unused)
    if not check_mode:
        for name in images:
            os.unlink(catalog.record_path(store, name))
        files.sync_folder(store.path("images"))
        for layer in unused:
            store.discard(store.path("layers", layer))
    return {"images": images, "layers": unused, "bytes": size}
