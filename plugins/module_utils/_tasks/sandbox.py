"""The sandbox module."""

from __future__ import annotations

from typing import Any

from .._sandbox.inspect import report
from .._sandbox.lifecycle import updates
from .._sandbox.lifecycle.health import UnhealthyError
from .._sandbox.lifecycle.reconcile import Outcome, Wanted, reconcile
from .._sandbox.lifecycle.stored import StoredSandbox
from .._sandbox.lifecycle.updates import RolledBackError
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
    was, earlier = "started" if sandbox.running() else "stopped", (sandbox.record(), sandbox.running())
    try:
        outcome = reconcile(sandbox, wanted, check_mode=module.check_mode or not sandbox.store.exists)
    except (UnhealthyError, RolledBackError) as error:
        return {**_failure(sandbox, error), "changed": earlier != (sandbox.record(), sandbox.running())}
    for warning in dict.fromkeys([*outcome.warnings, *_doubts(outcome)]):
        module.warn(warning)
    absent: dict[str, Any] = {"name": sandbox.name, "status": "absent", "pid": None, "labels": {}}
    result: dict[str, Any] = {
        "changed": bool(outcome.actions),
        "actions": outcome.actions,
        "sandbox": report.describe(sandbox, outcome.after) if outcome.after else absent,
    }
    if module._diff and outcome.actions:
        state = "started" if wanted.state == "healthy" else wanted.state
        result["diff"] = report.difference(outcome.before, outcome.after, (was, state))
    if module.check_mode and wanted.state == "healthy" and outcome.after:
        health = result["sandbox"]["health"]
        if outcome.actions or not health or (health["status"], health["exit_code"]) != ("healthy", 0):
            module.warn(f"Check mode runs no health check, so it cannot tell that {sandbox.name!r} would be healthy.")
    return result


def _failure(sandbox: StoredSandbox, error: UnhealthyError | RolledBackError) -> dict[str, Any]:
    cause, record = error.failure if isinstance(error, RolledBackError) else error, sandbox.record()
    result: dict[str, Any] = {"failed": True, "msg": str(error), "sandbox": record and report.describe(sandbox, record)}
    if isinstance(cause, UnhealthyError):
        result.update(health=report.health_shown(cause.health), logs=cause.logs)
    return {**result, "rolled_back": isinstance(error, RolledBackError) and not updates.is_unfinished(sandbox)}


def _doubts(outcome: Outcome) -> list[str]:
    """A start gives these warnings too, but check mode and an unchanged sandbox have no start."""
    if not (outcome.after and (outbound := outcome.after["spec"]["outbound"])):
        return []
    from .._networks import allowlist

    return allowlist.doubts(outbound)
