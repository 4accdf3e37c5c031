"""Building layers and putting them into the store.

A layer is unpacked onto an overlay of those below it, and the overlay's upper directory is what is kept. So the kernel
writes the whiteouts, and an entry may rely on a folder, symlink or link target of a lower layer. That makes a stored
layer depend on those below, and its ID covers them too.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import threading
import time
from contextlib import suppress
from typing import Callable, Iterable

from .._errors import CordonError
from .._store import files
from .._store.store import Store
from . import catalog, confinement
from .entries import MAX_LAYERS, Entry, Limits
from .unpacker import Unpacker

_FLUSH_INTERVAL = 0.2


def flattens_owners(store: Store) -> bool:
    return not store.privileged and store.id_map().is_single


def layer_id(store: Store, parent: str | None, content: str) -> str:
    """`content` is a digest of the layer's source. A copy that lost its owners never passes for one that has them."""
    owners = "flattened" if flattens_owners(store) else "kept"
    return hashlib.sha256(f"{parent or ''} {content} {owners}".encode()).hexdigest()


def is_stored(store: Store, layer: str) -> bool:
    return os.path.isdir(catalog.layer_root(store, layer))


def usage(store: Store, layer: str) -> dict[str, int]:
    """The `size` of a stored layer's files and the number of its `entries`."""
    return files.read_record(store.path("layers", layer, "layer.json")) or {"size": 0, "entries": 0}


def check_count(count: int) -> None:
    if count > MAX_LAYERS:
        raise CordonError(
            f"The image would have {count} layers, and the limit is {MAX_LAYERS}.",
            "Squash it, for example with `podman build --squash-all`.",
        )


class Stack:
    """An image's layers, bottom first. New ones wait in a scratch folder until publish()."""

    def __init__(self, store: Store, scratch: str, limits: Limits) -> None:
        self._store, self._scratch, self._limits = store, scratch, limits
        self._roots: list[str] = []
        self._staged: dict[str, str] = {}
        self._size = self._entries = 0
        self._ids: list[str] = []
        # Opened before any write, since syncfs reports the write errors that its descriptor has not yet seen.
        self._filesystem = os.open(scratch, os.O_RDONLY)

    def close(self) -> None:
        os.close(self._filesystem)

    def reuse(self, layer: str) -> None:
        self._push(layer, catalog.layer_root(self._store, layer), usage(self._store, layer))

    def build(self, open_entries: Callable[[], Iterable[Entry]], content: Callable[[], str]) -> str:
        """Add a layer and return its content's digest.

        Both functions are called in a child: one before it is confined, the other after the last entry.
        """
        folder, work = (os.path.join(self._scratch, f"{kind}-{len(self._ids)}") for kind in ("layer", "work"))
        root = os.path.join(folder, "root")
        for path in (folder, root, work):
            os.mkdir(path, 0o700)
        flatten = flattens_owners(self._store)

        def unpack() -> tuple[dict[str, int], str]:
            members = open_entries()
            threading.Thread(target=_keep_flushing, args=(self._scratch,), daemon=True).start()
            confinement.enter(root, work, self._roots)
            return self._unpack(members, Unpacker(bool(self._roots), flatten)), content()

        used, digest = self._store.as_owner(unpack)
        files.write_record(os.path.join(folder, "layer.json"), used, durable=False)
        layer = layer_id(self._store, self._ids[-1] if self._ids else None, digest)
        self._staged[layer] = folder
        self._push(layer, root, used)
        return digest

    def publish(self) -> None:
        if not self._staged:
            return
        _flush(self._filesystem)
        for layer, folder in self._staged.items():
            try:
                os.rename(folder, self._store.path("layers", layer))
            except OSError:
                if not is_stored(self._store, layer):  # Otherwise another import was quicker.
                    raise
        files.sync_folder(self._store.path("layers"))

    def _push(self, layer: str, root: str, used: dict[str, int]) -> None:
        self._ids.append(layer)
        self._roots.append(root)
        self._size += used["size"]
        self._entries += used["entries"]

    def _unpack(self, members: Iterable[Entry], unpacker: Unpacker) -> dict[str, int]:
        size = count = 0
        for entry in members:
            size, count = size + entry.size, count + 1
            self._limits.check(self._size + size, self._entries + count + unpacker.implied_folders)
            unpacker.add(entry)
        unpacker.finish()
        count += unpacker.implied_folders
        self._limits.check(0, self._entries + count)
        return {"size": size, "entries": count}


def _flush(fd: int) -> None:
    """Write out a whole filesystem, which is far quicker than one fsync for each of an image's files."""
    if ctypes.CDLL(None, use_errno=True).syncfs(fd):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _keep_flushing(folder: str) -> None:
    """Keep the disk busy during the unpacking, so that little is left to wait for after it."""
    fd = os.open(folder, os.O_RDONLY)
    with suppress(OSError):  # publish() meets the same error.
        while True:
            time.sleep(_FLUSH_INTERVAL)
            _flush(fd)
