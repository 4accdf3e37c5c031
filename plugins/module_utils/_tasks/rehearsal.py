"""The rehearsal_changes module."""

from __future__ import annotations

from typing import Any

from .._rehearsal import clones, requests
from .._store.store import Store
from .module import Module
from .store import writable_store


def manage(module: Module) -> dict[str, Any]:
    request = module.from_action["_request"]
    if not clones.find(Store(module.params["state_dir"]), request["host"], request["run"]):
        return {"changed": False, "report": None}
    store = writable_store(module)
    if module.params["state"] == "compared":
        return {"changed": False, **requests.serve(store, {**request, "do": "compare"})}
    if not module.check_mode:
        requests.serve(store, {**request, "do": "remove"})
    return {"changed": True, "report": None}
