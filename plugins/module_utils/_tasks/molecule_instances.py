"""The molecule_instances module."""

from __future__ import annotations

from typing import Any

from .._molecule import instances
from .._store.store import Store
from .module import Module
from .store import writable_store


def manage(module: Module) -> dict[str, Any]:
    if module.params["step"] == "destroy":
        return {"changed": instances.remove(Store(module.params["state_dir"]), module.from_action["_run"])}
    store, order = writable_store(module), module.from_action["_order"]
    missing = instances.missing_images(store, order)
    if missing and module.from_action["_ask_for_images"]:
        return {"changed": False, "missing": missing}
    changed, warnings = instances.start(store, order)
    for warning in warnings:
        module.warn(warning)
    return {"changed": changed}
