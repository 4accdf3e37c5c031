"""Putting an image into the store under a name."""

from __future__ import annotations

import hashlib
import json
import os
from contextlib import closing, contextmanager, nullcontext
from typing import Any, Callable, Iterator

from .._errors import CordonError
from .._store import files
from .._store.store import Store
from . import blobs, catalog, compression, configuration, layers, platforms
from .entries import Entry, Limits
from .model import Description, Payload
from .tar_reader import TarReader


def record_for(store: Store, name: str, description: Description, source: str, pin: str | None) -> dict[str, Any]:
    """The record that the image will have. Its ID follows from what it holds, whatever its name or source."""
    layers.check_count(len(description.contents))
    ids: list[str] = []
    for content in description.contents:
        ids.append(layers.layer_id(store, ids[-1] if ids else None, content))
    architecture = description.architecture or platforms.of_machine(os.uname().machine).architecture
    return {
        "name": name,
        "id": _identity(ids, description.config, architecture),
        "layers": ids,
        "contents": description.contents,
        "config": description.config,
        "whole_config": True,  # Before 0.4.0, only the decisive keys were kept.
        "architecture": architecture,
        "flattened": layers.flattens_owners(store),
        "source": source,
        "pin": pin,
    }


def reconfigure(store: Store, name: str, settings: dict[str, Any], check_mode: bool) -> dict[str, Any]:
    """Lay settings over the configuration of a stored image."""
    with nullcontext() if check_mode else store.lock("content", shared=True):
        record = catalog.resolve(store, name)
        config = configuration.overlaid(record["config"], settings)
        if config == record["config"]:
            return record
        identity = _identity(record["layers"], config, record["architecture"])
        record = {**record, "id": identity, "config": config, "whole_config": True, "pin": None}
        if not check_mode:
            files.write_record(catalog.record_path(store, name), record)
        return record


def _identity(ids: list[str], config: dict[str, Any], architecture: str) -> str:
    identity = json.dumps([ids, configuration.decisive(config), architecture], sort_keys=True)
    return hashlib.sha256(identity.encode()).hexdigest()


def is_pinned(store: Store, record: dict[str, Any] | None, pin: str | None) -> bool:
    """Whether a stored image is already what fetching the source would give."""
    if not (record and pin and record["pin"] == pin):
        return False
    return record["flattened"] == layers.flattens_owners(store) and not missing_layers(store, record)


def missing_layers(store: Store, record: dict[str, Any]) -> list[int]:
    return [index for index, layer in enumerate(record["layers"]) if not layers.is_stored(store, layer)]


@contextmanager
def stacking(store: Store, limits: Limits) -> Iterator[layers.Stack]:
    """Hold this from looking at the stored layers until commit()."""
    lock = store.lock("content", shared=True)
    with lock, store.scratch() as scratch, closing(layers.Stack(store, scratch, limits)) as stack:
        yield stack


def commit(store: Store, stack: layers.Stack, record: dict[str, Any]) -> None:
    stack.publish()
    if catalog.find(store, record["name"]) != record:
        files.write_record(catalog.record_path(store, record["name"]), record)


def install(store: Store, record: dict[str, Any], payload: Callable[[int], Payload], limits: Limits) -> None:
    """Unpack the layers that the store lacks and name the image. If any of it fails, the store is as it was."""
    with stacking(store, limits) as stack:
        for index, (layer, content) in enumerate(zip(record["layers"], record["contents"])):
            if layers.is_stored(store, layer):
                stack.reuse(layer)
                continue
            try:
                _build(stack, payload(index), content)
            except CordonError as error:
                if len(record["layers"]) == 1:
                    raise
                raise CordonError(f"Layer {index + 1}: {error.cause}", error.remedy) from None
        commit(store, stack, record)


def _build(stack: layers.Stack, payload: Payload, content: str) -> None:
    diff_id = content if blobs.DIGEST.fullmatch(content) else None
    digest = payload.digest if payload.digest != diff_id else None

    def open_entries() -> Iterator[Entry]:
        chunks = compression.decompressed(blobs.verified(blobs.read(payload.blob), digest, "the layer"))
        chunks = blobs.verified(blobs.read_ahead(chunks), diff_id, "the unpacked layer")
        return iter(TarReader(chunks, sealed=bool(diff_id)))

    stack.build(open_entries, lambda: content)
