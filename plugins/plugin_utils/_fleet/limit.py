"""--limit applies to the hosts that a task adds, too. Ansible then skips their plays, and does not say why."""

from __future__ import annotations

from typing import Any

from ansible.utils.display import Display

from . import hosts


def warn_if_left_out(inventory: Any, host: hosts.SandboxHost, task_vars: dict[str, Any]) -> None:
    """`inventory` is a worker's copy, which this changes."""
    limit = task_vars.get("ansible_limit")
    if not limit:
        return
    for group in host.groups:
        inventory.add_group(group)
        inventory.add_host(host.name, group)
    inventory.get_host(host.name).set_variable("cordon_node", task_vars["inventory_hostname"])
    inventory.reconcile_inventory()
    selected = _selected(inventory, limit)
    if host.name in selected:
        return
    # An intersection would apply to whatever is added to the limit.
    wider = ",".join([*(selected if "&" in limit else [limit]), *_groups_to_add(inventory, selected, task_vars)])
    if host.name in _selected(inventory, wider):  # If not, the limit excludes it on purpose.
        Display().warning(
            f"--limit {limit} leaves out the sandboxes that were added as hosts, so later plays will skip them."
            f" Use --limit '{wider}'."
        )
    inventory.subset(limit)


def _selected(inventory: Any, limit: str) -> list[str]:
    inventory.subset(limit)
    inventory.clear_pattern_cache()
    return [each.name for each in inventory.get_hosts("all", ignore_restrictions=True)]


def _groups_to_add(inventory: Any, selected: list[str], task_vars: dict[str, Any]) -> list[str]:
    """The group of all sandboxes, unless it has some of the nodes that the limit leaves out."""
    if {each.vars.get("cordon_node") for each in inventory.groups[hosts.GROUP].get_hosts()} <= set(selected):
        return [hosts.GROUP]
    groups = [hosts.group_name(f"node_{node}") for node in task_vars["ansible_play_hosts_all"]]
    for group in groups:  # Or Ansible would warn of those that other workers are adding.
        inventory.add_group(group)
    return groups
