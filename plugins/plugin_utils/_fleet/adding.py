"""Adding a node's sandbox to the inventory from a task."""

from __future__ import annotations

from typing import Any

from ansible.plugins.action.add_host import ActionModule as AddHost

from ...module_utils._errors import CordonError
from .._action import surroundings
from .._internals import require
from . import hosts, limit, route

_KEYWORDS = {
    "ansible_connection": "connection",
    "ansible_user": "remote_user",
    "ansible_port": "port",
    "ansible_become": "become",
    "ansible_become_user": "become_user",
    "ansible_become_method": "become_method",
    "ansible_become_exe": "become_exe",
    "ansible_become_flags": "become_flags",
}


def describe(
    action: Any, sandbox: dict[str, Any], state_dir: str | None, task_vars: dict[str, Any]
) -> hosts.SandboxHost:
    from . import listing

    node = task_vars["inventory_hostname"]
    keywords = {name: value for name, keyword in _KEYWORDS.items() if (value := getattr(action._task, keyword))}
    # The sandbox belongs to the user that this play's tasks run as, whatever the node's variables say of others.
    own = {name: value for name, value in task_vars.items() if not name.startswith("cordon_node_become")}
    store = {"cordon_state_dir": state_dir} if state_dir else {}
    found = route.to_sandboxes_of(
        node, {**route.configured_defaults(), **keywords, **own, **store}, action._templar.template
    )
    host = hosts.describe(node, listing.checked([sandbox])[0], found.variables)
    inventory = _inventory(action)
    hosts.require_own_name(host.name, node, inventory.hosts)
    sources = [*task_vars.get("ansible_inventory_sources", []), task_vars["playbook_dir"]]
    cancelled = hosts.Inheritance(action._loader, sources, inventory.groups).cancellations(host.groups)
    return host._replace(variables={**cancelled, **host.variables})


def add(action: Any, host: hosts.SandboxHost, task_vars: dict[str, Any]) -> dict[str, Any]:
    """Have Ansible's own action do it, since the way differs between releases. Return its result."""
    limit.warn_if_left_out(_inventory(action), host, task_vars)
    task = action._task.copy()
    task.args, task.async_val = {**host.variables, "name": host.name, "groups": host.groups}, 0
    return AddHost(task, *surroundings(action)).run(None, task_vars)


def _inventory(action: Any) -> Any:
    manager = action._task.get_variable_manager()
    require(hasattr(manager, "_inventory"), "VariableManager._inventory")
    return manager._inventory


def left_out(task_vars: dict[str, Any], error: CordonError) -> str:
    return hosts.printable(f"A sandbox of the node {task_vars['inventory_hostname']} is left out. {error}")
