"""The sandbox module."""

from __future__ import annotations

from typing import Any

from .._sandbox.inspect import report
from .._sandbox.lifecycle.reconcile import Outcome, Wanted, reconcile
from .._sandbox.lifecycle.stored import StoredSandbox
from .._sandbox.spec import options
from .._store.store import Store
from .module import Module
from .store import writable_store


def manage(module: Module) -> dict[str, Any]:
    params = module.params
    sandbox = StoredSandbox(Store(params["state_dir"]), params["name"])
    if sandbox.store.exists or params["state"] != "absent":
        sandbox = StoredSandbox(writable_store(module), params["name"])
    wanted = Wanted(params["state"], options.given({**params, **module.from_action}), params["recreate"], params)
    was = "started" if sandbox.running() else "stopped"
    outcome = reconcile(sandbox, wanted, check_mode=module.check_mode or not sandbox.store.exists)
    for warning in dict.fromkeys([*outcome.warnings, *_doubts(outcome)]):
        module.warn(warning)
    absent: dict[str, Any] = {"name": sandbox.name, "status": "absent", "pid": None, "labels": {}}
    result = {
        "changed": bool(outcome.actions),
        "actions": outcome.actions,
        "sandbox": report.describe(sandbox, outcome.after) if outcome.after else absent,
    }
    if module._diff and outcome.actions:
        result["diff"] = report.difference(outcome.before, outcome.after, (was, wanted.state))
    return result


def _doubts(outcome: Outcome) -> list[str]:
    """A start gives these warnings too, but check mode and an unchanged sandbox have no start."""
    if not (outcome.after and (outbound := outcome.after["spec"]["outbound"])):
        return []
    from .._networks import allowlist

    return allowlist.doubts(outbound)
