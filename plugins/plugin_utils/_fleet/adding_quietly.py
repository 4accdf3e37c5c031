"""`add_host: true`, whose result must show no secret and say truly whether the node has changed."""

from __future__ import annotations

import multiprocessing
from typing import Any

from ansible import template

from ...module_utils._errors import CordonError
from .._internals import is_before, require
from . import adding, hosts, route

_REGISTER = "_cordon_sandbox_task"


def with_host(action: Any, result: dict[str, Any], task_vars: dict[str, Any]) -> dict[str, Any]:
    if result.get("failed") or result.get("sandbox", {}).get("status") != "running":
        return result
    try:
        host = adding.describe(action, result["sandbox"], result["sandbox"]["state_dir"], task_vars)
        host, has_secret = _with_references(host, task_vars)
        if hasattr(action, "add_host"):  # With that method, the host is added at once and is in no result.
            adding.add(action, host, task_vars)
            return result
        _quieten(action._task, has_secret)
    except CordonError as error:
        return {**result, "failed": True, "msg": adding.left_out(task_vars, error)}
    return {**result, "add_host": adding.add(action, host, task_vars)["add_host"]}


def _quieten(own_task: Any, has_secret: bool) -> None:
    """Prepare for a result with the host's variables in it, from which the strategy of an older release adds it."""
    require(is_before(2, 22), "ActionBase.add_host")
    # In a loop the action has a copy, and it is the worker's task that goes back to the strategy.
    workers_task = getattr(multiprocessing.current_process(), "_task", None)
    require(workers_task is not None, "WorkerProcess._task")
    tasks: list[Any] = [own_task, workers_task]
    for task in tasks:
        task.no_log = task.no_log or has_secret
        if not task.changed_when:  # The strategy would report whether the inventory has changed, as it does every run.
            task.register = task.register or _REGISTER
            task.changed_when = [_trusted(f"{task.register}.actions | default([]) | length > 0")]


def _with_references(host: hosts.SandboxHost, task_vars: dict[str, Any]) -> tuple[hosts.SandboxHost, bool]:
    """Point to the node's variable for each secret where that is possible. Also say whether any is left."""
    nodes = task_vars["hostvars"][task_vars["inventory_hostname"]]
    known = (
        [name for name in nodes if name.startswith(("ansible_", "cordon_")) and route.is_secret(name)]
        if hasattr(template, "trust_as_template")
        else []
    )
    secrets = {name: value for name, value in host.variables.items() if value and route.is_secret(name)}
    references = {
        name: _trusted(f"{{{{ hostvars[cordon_node][{origin!r}] }}}}")
        for name, value in secrets.items()
        for origin in known
        if nodes[origin] == value
    }
    return host._replace(variables={**host.variables, **references}), len(references) < len(secrets)


def _trusted(text: str) -> str:
    return template.trust_as_template(text) if hasattr(template, "trust_as_template") else text
