"""The snapshot module."""

from __future__ import annotations

from typing import Any

from .._errors import CordonError
from .._sandbox.inspect import report
from .._sandbox.lifecycle import records, snapshots
from .._sandbox.lifecycle.stored import StoredSandbox
from .._sandbox.plan import plan
from .._sandbox.spec.options import CLONE
from .._store.location import check_name
from .._store.store import Store
from .module import Module
from .store import writable_store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._sandbox.lifecycle.shapes import Record, Snapshot


def manage(module: Module) -> dict[str, Any]:
    name = check_name("snapshot", module.params["name"])
    sandbox = StoredSandbox(Store(module.params["state_dir"]), module.params["sandbox"])
    if module.check_mode or not sandbox.store.exists:
        return _converge(module, sandbox, name)
    store = writable_store(module)
    with store.lock("sandbox", sandbox.name), store.lock("content", shared=True):
        return _converge(module, StoredSandbox(store, sandbox.name), name)


def _converge(module: Module, sandbox: StoredSandbox, name: str) -> dict[str, Any]:
    state, record = module.params["state"], sandbox.record()
    found = next((each for each in sandbox.snapshots() if each["name"] == name), None)
    if state == "absent":
        if found and not module.check_mode:
            snapshots.remove(sandbox, name)
        return _result(sandbox, name, "removed" if found else "", None)
    action = "restored" if state == "restored" else "taken" if not found or module.params["force"] else ""
    if not record or (state == "restored" and not found):
        _assume_or_refuse(module, sandbox, name)
        return {**_result(sandbox, name, action, None), "left_out": []}
    if sandbox.is_one_shot or CLONE in record["options"]:
        raise CordonError(f"{sandbox.name!r} belongs to a one-shot run or a rehearsal, so it has no snapshots.")
    volumes, in_memory = _left_out(sandbox, record)
    if action and volumes:
        module.warn(f"A snapshot has no volumes, so a restore leaves these as they are: {', '.join(volumes)}.")
    if action == "taken":
        found = None if module.check_mode else snapshots.take(sandbox, record, name)
    elif found and action and not module.check_mode:
        for warning in snapshots.restore(sandbox, record, found):
            module.warn(warning)
    return {**_result(sandbox, name, action, found), "left_out": sorted(volumes + in_memory)}


def _assume_or_refuse(module: Module, sandbox: StoredSandbox, name: str) -> None:
    if sandbox.record():
        missing = f"snapshot {name!r} of the sandbox {sandbox.name!r}"
        there_are = [each["name"] for each in sandbox.snapshots()]
    else:
        missing, there_are = f"sandbox {sandbox.name!r} in {sandbox.store.root}", sandbox.store.names("sandboxes")
    if not module.check_mode:
        raise CordonError(f"There is no {missing}, which has: {', '.join(there_are[:10]) or 'none'}.")
    module.warn(f"There is no {missing} yet. Check mode assumes that an earlier task makes it.")


def _left_out(sandbox: StoredSandbox, record: Record) -> tuple[list[str], list[str]]:
    """Where it can write outside its own files: on the node, and in memory."""
    spec = records.spec_of(sandbox, record["options"])
    return [each.dst for each in plan.volumes_of(spec) if not each.read_only], [each.dst for each in spec.tmpfs]


def _result(sandbox: StoredSandbox, name: str, action: str, snapshot: Snapshot | None) -> dict[str, Any]:
    result = {"changed": bool(action), "snapshot": snapshot and report.snapshot_shown(snapshot)}
    line = f"The snapshot {name} of the sandbox {sandbox.name} is {action}.\n"
    return {**result, "diff": {"prepared": line}} if action else result
