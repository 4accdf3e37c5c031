from __future__ import annotations

DOCUMENTATION = r"""
name: sandboxes
short_description: The sandboxes on a fleet of nodes, as hosts
version_added: 0.1.0
author: The Cordon maintainers
description:
  - Asks the nodes of the inventory that was loaded before it, through their own connection variables, and adds each
    sandbox as the host C(SANDBOX.NODE). The file's name must end in C(cordon.yml) or C(cordon.yaml).
  - Each is in the groups C(sandboxes), C(node_NODE), C(profile_PROFILE), C(image_IMAGE) and C(label_KEY_VALUE). In a
    group's name, anything but an ASCII letter or a digit becomes C(_), and a label with an empty value gives
    C(label_KEY).
  - The variables C(cordon_node) and C(cordon_sandbox) of each host name its node and its sandbox, and C(cordon_labels)
    holds its labels. C(cordon_info) has the sandbox's C(name), C(status), C(image), C(image_id), C(profile),
    C(runtime), C(hostname), C(user), C(network), C(ports), C(labels), C(created), C(started) and C(health).
    That is null without a health check, and otherwise has its C(status).
  - Each host gets a copy of its node's SSH variables, and of the node's C(cordon_state_dir), C(cordon_warm),
    C(cordon_reuse_session), C(cordon_max_output) and C(cordon_node_*). Passwords, vaulted values and templates are not
    copied. The host's variable refers to the node's instead.
  - The node's C(ansible_connection), which must be V(ssh) or V(local), becomes the host's C(cordon_via).
  - To reach a node, the plugin can use the C(group_vars) and C(host_vars) beside the inventory and, under
    C(ansible-playbook), those in the current folder.
  - A node's C(ansible_become) and C(ansible_python_interpreter) say how to reach its store, so they become
    C(cordon_node_become) and C(cordon_node_python). They do not apply inside.
  - Ansible's inventory cache holds only what the nodes reported. Each node is cached separately, so one that was down
    is asked again the next time.
requirements:
  - voluptuous, on the controller
extends_documentation_fragment:
  - ansible.builtin.constructed
  - ansible.builtin.inventory_cache
options:
  plugin:
    description: Marks the file as this plugin's.
    type: str
    required: true
    choices: [cordon.linux.sandboxes]
  nodes:
    description: The nodes to ask, as a host pattern or a list of them. V(localhost) needs no other inventory.
    type: raw
    default: all
  include_stopped:
    description: Also list the sandboxes that are not running, which a play cannot reach.
    type: bool
    default: false
  strict:
    description:
      - End the command with an error, not a warning, if a node cannot be asked or a sandbox's name is taken.
      - The same for a mistake in this file, such as O(nodes) that match nothing, or an expression in O(compose),
        O(groups) or O(keyed_groups) that cannot be evaluated.
    type: bool
    default: false
  forks:
    description: How many nodes to ask at once.
    type: int
    default: 20
  timeout:
    description: The seconds that a node has to answer.
    type: float
    default: 60
seealso:
  - plugin: cordon.linux.sandbox
    plugin_type: connection
"""

EXAMPLES = r"""
# inventory/sandboxes.cordon.yml, beside inventory/nodes.yml
plugin: cordon.linux.sandboxes
nodes: nodes
compose:
  team: cordon_labels.team | default('nobody')
groups:
  online: cordon_info.network != 'none'
keyed_groups:
  - {key: cordon_info.runtime, prefix: runtime}
"""

import hashlib
import json
from typing import Any

from ansible.errors import AnsibleError, AnsibleParserError
from ansible.plugins.inventory import BaseInventoryPlugin, Cacheable, Constructable

from ..module_utils._errors import CordonError
from ..plugin_utils import _internals
from ..plugin_utils._fleet import hosts, route, survey
from ..plugin_utils._fleet.nodes import Nodes


class InventoryModule(BaseInventoryPlugin, Constructable, Cacheable):
    NAME = "cordon.linux.sandboxes"

    def verify_file(self, path: str) -> bool:
        return super().verify_file(path) and path.endswith(("cordon.yml", "cordon.yaml"))

    def parse(self, inventory: Any, loader: Any, path: str, cache: bool = True) -> None:
        super().parse(inventory, loader, path, cache)
        _internals.require_names(self, "BaseInventoryPlugin", _internals.INVENTORY)
        config = self._read_config_data(path)
        self._problems: list[str] = []
        try:
            self._populate(config, path, read_cache=cache)
        except (CordonError, AnsibleError) as error:
            if not self.get_option("strict"):
                raise AnsibleParserError(str(error)) from None
            self._problems.append(str(error))
        self._report_problems()

    def _populate(self, config: dict[str, Any], path: str, read_cache: bool) -> None:
        from ..plugin_utils._fleet import inventory_file  # Here, so that a missing voluptuous gets its message.

        patterns = inventory_file.check(config, path).get("nodes", ["all"])
        nodes = Nodes(self.inventory, self.loader, path)
        if not (names := nodes.matching(patterns)):
            raise CordonError(
                f"No node matches {','.join(patterns)!r}.",
                f"Load the nodes before {path}: give their file first, or in a folder give it a name that sorts first.",
            )
        routes = self._routes(nodes, names)
        listings = self._listings({node: each.values for node, each in routes.items()}, path, read_cache)
        inheritance = hosts.Inheritance(self.loader, nodes.sources, self.inventory.groups)
        self.inventory.add_group(hosts.GROUP)
        for node in filter(listings.__contains__, names):
            for sandbox in listings[node]:
                if sandbox["status"] == "running" or self.get_option("include_stopped"):
                    self._add(node, hosts.describe(node, sandbox, routes[node].stored), inheritance)

    def _routes(self, nodes: Nodes, names: list[str]) -> dict[str, Any]:
        routes = {}
        for node in names:
            try:
                routes[node] = nodes.route(node)
            except (CordonError, AnsibleError) as error:
                self._problems.append(f"Cannot list the sandboxes of the node {node}: {error}")
        return routes

    def _listings(self, routes: dict[str, Any], path: str, read_cache: bool) -> dict[str, Any]:
        """Each node is cached by itself, so one that was down is asked again while the rest are not."""
        keys = {node: f"{self.get_cache_key(path)}_{_fingerprint(node, each)}" for node, each in routes.items()}
        listings = {}
        if self.get_option("cache") and read_cache:
            listings = {node: kept for node, key in keys.items() if (kept := self._cache.get(key)) is not None}
        unknown = {node: each for node, each in routes.items() if node not in listings}
        for node, answer in survey.ask(unknown, self.get_option("forks"), self.get_option("timeout")).items():
            if error := answer.exception():
                self._problems.append(f"Cannot list the sandboxes of the node {node}: {error}")
                continue
            listings[node] = answer.result()
            if self.get_option("cache"):
                self._cache[keys[node]] = listings[node]
        return listings

    def _add(self, node: str, host: hosts.SandboxHost, inheritance: hosts.Inheritance) -> None:
        try:
            hosts.require_own_name(host.name, node, self.inventory.hosts)
        except CordonError as error:
            self._problems.append(f"A sandbox of the node {node} is left out. {error}")
            return
        for group in host.groups:
            self.inventory.add_group(group)
            self._populate_host_vars([host.name], {}, group)
        self._populate_host_vars([host.name], host.variables)
        added, strict = self.inventory.get_host(host.name), self.get_option("strict")
        self._set_composite_vars(self.get_option("compose"), added.get_vars(), host.name, strict)
        self._add_host_to_composed_groups(self.get_option("groups"), {}, host.name, strict)
        self._add_host_to_keyed_groups(self.get_option("keyed_groups"), {}, host.name, strict)
        cancelled = inheritance.cancellations([group.name for group in added.get_groups()])
        self._populate_host_vars([host.name], {name: cancelled[name] for name in cancelled.keys() - added.vars.keys()})

    def _report_problems(self) -> None:
        strict = self.get_option("strict")
        for problem in map(hosts.printable, self._problems):
            (self.display.error if strict else self.display.warning)(problem)
        if self._problems and strict:
            # Ansible would turn an exception into a warning, and go on to run the play without those hosts.
            raise SystemExit(1)


def _fingerprint(node: str, variables: dict[str, Any]) -> str:
    """Another address, user or store means other sandboxes."""
    public = {name: value for name, value in variables.items() if not route.is_secret(name)}
    return hashlib.sha256(json.dumps([node, public], sort_keys=True).encode()).hexdigest()[:16]
