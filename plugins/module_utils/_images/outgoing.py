"""The node's side of a push: its image as a registry will know it, and the layers for whoever sends them."""

from __future__ import annotations

import base64
import os
import tempfile
from typing import Any

from .._errors import CordonError
from .._store import files
from .._store.location import check_name
from .._store.store import Store
from . import blobs, deploy, export, push
from .model import Description
from .request import Request
from .workspace import save

PIECE_SIZE = 16 << 20


def describe(store: Store, record: dict[str, Any], check_mode: bool) -> Description | None:
    """None if the store lacks a layer, as it may in check mode."""
    if record["id"] is None or deploy.missing_layers(store, record):
        return None
    digests = [_digest(store, layer, check_mode) for layer in record["layers"]]
    return Description(digests, record["config"], record["architecture"])


def from_node(store: Store, record: dict[str, Any], destination: Request, check_mode: bool) -> tuple[bool, str | None]:
    image = describe(store, record, check_mode)
    if image is None:
        return True, None
    with tempfile.TemporaryDirectory() if check_mode else store.scratch() as folder:
        return push.push(
            destination, image, lambda index, path: _write(store, record["layers"][index], path), folder, check_mode
        )


def piece(store: Store, layer: str, token: str, offset: int) -> dict[str, Any]:
    """A part of a packed layer, for the controller. Between its calls the whole lies where prune would find it."""
    folder = store.path("tmp", check_name("transfer", token))
    if not offset:
        os.mkdir(folder, 0o700)
    is_last = True
    try:
        if not offset:
            _write(store, check_name("layer", layer), f"{folder}/layer")
        with open(f"{folder}/layer", "rb") as stream:
            stream.seek(offset)
            data = stream.read(PIECE_SIZE)
            is_last = not stream.read(1)
    except FileNotFoundError:
        raise CordonError("The layer was pruned from the node meanwhile.", "Run the task again.") from None
    finally:
        if is_last:
            store.remove_tree(folder)
    return {"piece": base64.b64encode(data).decode(), "is_last": is_last}


def _digest(store: Store, layer: str, check_mode: bool) -> str:
    """A stored layer never changes, so it is read for this only once."""
    path = store.path("layers", layer, "packed.json")
    try:
        noted = files.read_record(path)
    except files.DamagedRecordError:
        noted = None
    if noted is None:
        noted = {"digest": store.as_owner(lambda: blobs.digest_of(export.packed_layer(store, layer)))}
        if not check_mode:
            files.write_record(path, noted, durable=False)
    return str(noted["digest"])


def _write(store: Store, layer: str, path: str) -> None:
    with store.lock("content", shared=True):
        store.as_owner(lambda: save(export.packed_layer(store, layer), *os.path.split(path)))
