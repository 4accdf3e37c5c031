"""The rehearsal_changes module."""

from __future__ import annotations

from typing import Any

from .._rehearsal import clones, report
from .._sandbox.lifecycle.stored import StoredSandbox
from .._sandbox.spec.options import CLONE
from .._store.store import Store
from .module import Module
from .store import writable_store


def manage(module: Module) -> dict[str, Any]:
    sandbox = StoredSandbox(Store(module.params["state_dir"]), module.from_action["_name"])
    record = sandbox.record()
    if not record or CLONE not in record["options"]:
        return {"changed": False, "report": None}
    writable_store(module)
    if module.params["state"] == "absent":
        if not module.check_mode:
            clones.discard(sandbox)
        return {"changed": True, "report": None}
    is_whole = sandbox.transient("rehearsal.json")
    return {
        "changed": False,
        "clone": sandbox.name,
        "report": is_whole and report.describe(sandbox, module.params["show_private"]),
    }
