"""Removes what no sandbox needs, and what killed processes left behind."""

from __future__ import annotations

import os
from typing import Any

from ..._errors import CordonError
from ..._images import garbage
from ..._kernel import processes
from ..._networks import catalog
from ..._store import pool, program
from ..._store.store import Store
from ..plan import node_paths
from . import control, own_files, restart_policy, updates
from .stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Record


def prune(store: Store, images: bool, stopped_sandboxes: bool, networks: bool, check_mode: bool) -> dict[str, Any]:
    removed: dict[str, Any] = {kind: [] for kind in ("sandboxes", "networks", "images", "layers", "leftovers")}
    removed["bytes_freed"] = 0
    if not store.exists:
        return removed

    def note(kind: str, name: str, path: str) -> None:
        removed[kind].append(name)
        removed["bytes_freed"] += store.as_owner(lambda: own_files.disk_usage(path))

    for sandbox in (StoredSandbox(store, name) for name in store.names("sandboxes")):
        # Whoever is making a sandbox holds the content lock until it has a record.
        with store.lock("sandbox", sandbox.name), store.lock("content", shared=bool(sandbox.record())):
            record = sandbox.record()
            kind = _kind_of_garbage(sandbox, record, stopped_sandboxes)
            if kind:
                note(kind, sandbox.name if kind == "sandboxes" else f"sandboxes/{sandbox.name}", sandbox.folder)
            if not kind and os.path.isdir(sandbox.spare) and not updates.is_unfinished(sandbox):
                note("leftovers", f"spare/{sandbox.name}", sandbox.spare)
                if not check_mode:
                    control.discard_spare(sandbox)
            if kind and not check_mode:
                control.remove(sandbox, record)
            elif record and not sandbox.is_one_shot and not check_mode and not sandbox.running():
                control.stop(sandbox)
    for name in catalog.names(store):
        kind = _prune_network(store, name, networks, removed["sandboxes"], check_mode)
        if kind:
            removed[kind].append(name if kind == "networks" else f"networks/{name}")
    for path in store.abandoned_scratch():
        note("leftovers", os.path.relpath(path, store.root), path)
        if not check_mode:
            store.remove_tree(path)
    with store.lock("program"):
        for path in _unused_libraries(store):
            note("leftovers", os.path.relpath(path, store.root), path)
            if not check_mode:
                store.discard(path)
    if not check_mode:
        with store.lock("content"):
            node_paths.forget_deleted(store)
        if store.privileged:
            pool.release(store)

    collected = garbage.collect(store, images, check_mode)
    removed.update(images=collected["images"], layers=collected["layers"])
    removed["bytes_freed"] += collected["bytes"]
    return removed


def _kind_of_garbage(sandbox: StoredSandbox, record: Record | None, stopped_sandboxes: bool) -> str | None:
    if record is None:
        return "leftovers" if os.path.isdir(sandbox.folder) else None
    if sandbox.is_one_shot:
        return None if processes.is_alive(record["run_by"]) else "leftovers"
    return "sandboxes" if stopped_sandboxes and not _is_active(sandbox) else None


def _prune_network(store: Store, name: str, if_unused: bool, leaving: list[str], check_mode: bool) -> str | None:
    """Return the kind of garbage that it is, if any."""
    network = catalog.read(store, name)
    for sandbox in (StoredSandbox(store, each) for each in (network["members"] if network and not check_mode else ())):
        with store.lock("sandbox", sandbox.name):
            if not os.path.isdir(sandbox.folder):  # A power cut, or an earlier release, took it without a word.
                catalog.leave(store, name, sandbox.name)
    with store.lock("network", name):
        network = catalog.read(store, name)
        if network and (not if_unused or set(network["members"]) - set(leaving if check_mode else ())):
            return None
        if not os.path.isdir(catalog.folder(store, name)):
            return None
        if not check_mode:
            store.discard(catalog.folder(store, name))
        return "networks" if network else "leftovers"


def _is_active(sandbox: StoredSandbox) -> bool:
    return bool(sandbox.running()) or restart_policy.is_due(sandbox)


def _unused_libraries(store: Store) -> list[str]:
    starts = (each.last_start() for name in store.names("sandboxes") if _is_active(each := StoredSandbox(store, name)))
    used = {each["library"] for each in starts if each}
    try:
        used.add(program.installed_library(store))
    except CordonError:
        return []
    return [path for name in store.names("lib") if (path := program.library_path(store, name)) not in used]
