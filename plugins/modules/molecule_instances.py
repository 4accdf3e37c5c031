#!/usr/bin/python
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: molecule_instances
short_description: Keep track of a Molecule scenario's sandboxes (internal)
version_added: 0.1.0
author: The Cordon maintainers
description:
  - B(Internal.) It is there for the collection's own roles and playbooks, and yours should not need it.
  - The controller's part of the playbooks C(cordon.linux.molecule_create) and C(cordon.linux.molecule_destroy), which
    are what a scenario should import. The collection's C(docs/molecule.md) describes the platforms.
  - It keeps the run's name, its nodes, an inventory and the login commands in Molecule's ephemeral directory.
requirements:
  - voluptuous, on the controller
extends_documentation_fragment:
  - cordon.linux.attributes
attributes:
  check_mode:
    support: none
  diff_mode:
    support: none
  idempotent:
    support: full
options:
  step:
    description:
      - V(create) writes those files, and returns the nodes with what each is to run.
      - V(remember) adds O(node) to the record.
      - V(destroy) returns every node of the record, with nothing to run.
      - V(forget) deletes the files.
    type: str
    required: true
    choices: [create, remember, destroy, forget]
  platforms:
    description: The scenario's platforms, for O(step=create).
    type: list
    elements: dict
    default: []
  node:
    description: A node's connection variables, for O(step=remember).
    type: dict
"""

EXAMPLES = r"""
- name: Plan the instances
  cordon.linux.molecule_instances:
    step: create
    platforms: "{{ molecule_yml.platforms }}"
  register: planned
"""

RETURN = r"""
nodes:
  description: For each node, arguments for M(ansible.builtin.add_host), with the variables of the sandboxes role.
  returned: success
  type: list
  elements: dict
"""
