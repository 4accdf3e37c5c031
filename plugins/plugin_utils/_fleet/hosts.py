"""A sandbox as an Ansible host: its name, groups and variables, the same from the inventory plugin and the role."""

from __future__ import annotations

import os
import re
from typing import Any, Collection, Iterable, Mapping, NamedTuple

from ansible import context, template
from ansible.inventory.group import Group
from ansible.inventory.helpers import get_group_vars
from ansible.vars.plugins import get_vars_from_inventory_sources

from ...module_utils._errors import CordonError

GROUP = "sandboxes"

_NODES_OWN = re.compile(r"ansible_(become(_.*)?|(sudo|su|doas)_(user|pass|password|exe|flags)|python_interpreter)")


class SandboxHost(NamedTuple):
    name: str
    groups: list[str]
    variables: dict[str, Any]


def describe(node: str, sandbox: dict[str, Any], route: dict[str, Any]) -> SandboxHost:
    """The prefixes keep a node from choosing just any group, and with it that group's variables and plays."""
    groups = [GROUP, f"node_{node}", f"profile_{sandbox['profile']}", f"image_{sandbox['image']}"]
    groups += [f"label_{key}_{value}" if value else f"label_{key}" for key, value in sandbox["labels"].items()]
    variables = {
        **route,
        "cordon_node": node,
        "cordon_sandbox": sandbox["name"],
        "cordon_labels": _inert(sandbox["labels"]),
        "cordon_info": _inert(sandbox),
    }
    return SandboxHost(f"{sandbox['name']}.{node}", [group_name(each) for each in groups], variables)


def group_name(text: str) -> str:
    return re.sub("[^A-Za-z0-9_]", "_", text)


def _inert(value: Any) -> Any:
    """The same data, which Ansible will never take for a template."""
    if hasattr(template, "trust_as_template"):  # From ansible-core 2.19, text is inert unless it is marked otherwise.
        return value
    from ansible.utils.unsafe_proxy import wrap_var

    return wrap_var(value)


def printable(message: object) -> str:
    """A message that quotes a node, on one line and without terminal controls."""
    return " ".join("".join(each if each.isprintable() else " " for each in str(message)[:2000]).split())


def require_own_name(name: str, node: str, existing: Mapping[str, Any]) -> None:
    """The sandbox `www` of the node `example.org` must not take the place of the host `www.example.org`."""
    if name in existing and existing[name].vars.get("cordon_node") != node:
        raise CordonError(f"The inventory already has another host named {name}.", "Rename the sandbox.")
    parts = name[: -len(node) - 1].split(".")
    for other in (".".join([*parts[start:], node]) for start in range(1, len(parts))):
        if other in existing and "cordon_node" not in existing[other].vars:
            raise CordonError(f"The name {name} could be mistaken for a sandbox of {other}.", "Rename the sandbox.")


class Inheritance:
    """A sandbox is in the group `all` too, where people put the interpreter and the sudo password of their nodes."""

    def __init__(self, loader: Any, sources: Iterable[str], groups: Mapping[str, Any]) -> None:
        self._loader, self._sources, self._groups = loader, [*sources, *_playbook_folders()], groups
        self._for_nodes = [name for name in self._set_for(["all"]) if _NODES_OWN.fullmatch(name)]

    def cancellations(self, groups: Collection[str]) -> dict[str, Any]:
        """Host variables that undo those, unless one of the sandbox's other groups has its own say."""
        own = self._set_for([name for name in groups if name != "all"]) if self._for_nodes else {}
        neutral = {"ansible_python_interpreter": "auto_silent"}
        return {name: neutral.get(name) for name in self._for_nodes if name not in own}

    def _set_for(self, names: list[str]) -> dict[str, Any]:
        groups = [self._groups.get(name) or Group(name) for name in names]
        from_files = (
            get_vars_from_inventory_sources(self._loader, self._sources, groups, stage)
            for stage in ("inventory", "task")
        )
        return {name: value for each in (get_group_vars(groups), *from_files) for name, value in each.items()}


def _playbook_folders() -> list[str]:
    """Those that the command line names. Their group_vars will apply, although no playbook may have been read yet."""
    arguments = context.CLIARGS.get("args")  # A host pattern, except for ansible-playbook.
    playbooks = filter(os.path.isfile, arguments) if isinstance(arguments, (list, tuple)) else []
    folders = [*(os.path.dirname(os.path.abspath(each)) for each in playbooks), context.CLIARGS.get("basedir")]
    return [folder for folder in folders if folder]
