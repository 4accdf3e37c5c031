from __future__ import annotations

DOCUMENTATION = r"""
name: molecule_nodes
short_description: List the nodes of a Molecule run (internal)
version_added: 0.3.0
author: The Cordon maintainers
description:
  - B(Internal.) It is there for the collection's own playbooks, and yours should not need it.
options:
  _terms:
    description: V(create) for the nodes that the scenario names, or V(destroy) for those that have its sandboxes.
    type: list
    elements: str
    required: true
"""

EXAMPLES = r"""
- name: Show the nodes
  ansible.builtin.debug:
    msg: "{{ query('cordon.linux.molecule_nodes', 'create') | map(attribute='name') }}"
"""

RETURN = r"""
_raw:
  description: For each node, the arguments of M(ansible.builtin.add_host).
  type: list
  elements: dict
"""

from typing import Any

from ansible.errors import AnsibleLookupError
from ansible.plugins.lookup import LookupBase

from ..module_utils._errors import CordonError
from ..plugin_utils._bytecode import compiled_once


class LookupModule(LookupBase):
    def run(self, terms: list[str], variables: Any = None, **options: Any) -> list[dict[str, Any]]:
        try:
            with compiled_once():
                from ..plugin_utils._molecule import nodes, run_files, scenarios

            if terms == ["destroy"]:
                return nodes.as_hosts(run_files.Run().record()["nodes"])
            return nodes.as_hosts(scenarios.nodes(scenarios.current_scenario()))
        except CordonError as error:
            raise AnsibleLookupError(str(error)) from None
