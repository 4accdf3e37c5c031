"""The nodes in a half-built inventory, with their variables as a play would see them."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

from ansible import constants, template
from ansible.inventory.manager import InventoryManager
from ansible.template import Templar
from ansible.vars.hostvars import HostVars
from ansible.vars.manager import VariableManager

from .._internals import require
from . import route


class NodeRoute(NamedTuple):
    """The variables that reach a node's sandboxes."""

    values: dict[str, Any]
    stored: dict[str, Any]  # For the inventory: a secret or a template is only a reference to the node's variable.


class Nodes:
    def __init__(self, inventory: Any, loader: Any, path: str) -> None:
        # Until this, the group `all` is empty. It forgets the current source, which gives hosts their inventory_dir.
        source = inventory.current_source
        inventory.reconcile_inventory()
        inventory.current_source = source
        self.sources = [*inventory.processed_sources, path]
        self._loader = loader
        self._manager = InventoryManager(loader, self.sources, parse=False)
        self._manager._inventory = inventory
        require(self._manager.hosts is inventory.hosts, "InventoryManager._inventory")
        self._variables = VariableManager(loader, self._manager)
        extra = self._variables.extra_vars
        if extra.get("ansible_connection") == route.CONNECTION:  # An ad-hoc command's way in, not the way to a node.
            self._variables._extra_vars = {name: extra[name] for name in extra.keys() - {"ansible_connection"}}
            require("ansible_connection" not in self._variables.extra_vars, "VariableManager._extra_vars")
        HostVars(self._manager, self._variables, loader)  # It makes itself the variable `hostvars`.

    def matching(self, patterns: list[str]) -> list[str]:
        return [host.name for host in self._manager.get_hosts(patterns) if "cordon_node" not in host.vars]

    def route(self, node: str) -> NodeRoute:
        stage = "inventory" if constants.RUN_VARS_PLUGINS == "start" else "task"
        own = self._variables.get_vars(host=self._manager.get_host(node), stage=stage)
        templar = Templar(loader=self._loader, variables=own)
        found = route.to_sandboxes_of(node, {**route.configured_defaults(), **own}, templar.template)
        values = {name: _plain(each) for name, each in found.variables.items()}
        references = {
            name: _reference(node, origin)
            for name, origin in found.origins.items()
            if route.is_secret(name) or (origin.startswith("ansible_") and not _is_literal(own.get(origin), templar))
        }
        return NodeRoute(values, {**values, **references})


def _plain(value: Any) -> Any:
    return value if isinstance(value, (int, type(None))) else str(value)  # This decrypts a vaulted one.


def _is_literal(value: Any, templar: Any) -> bool:
    return isinstance(value, (str, int, type(None))) and not templar.is_template(value)


def _reference(node: str, variable: str) -> str:
    text = f"{{{{ hostvars[{json.dumps(node, ensure_ascii=False)}].{variable} }}}}"
    return template.trust_as_template(text) if hasattr(template, "trust_as_template") else text
