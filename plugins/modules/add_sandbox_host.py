#!/usr/bin/python
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: add_sandbox_host
short_description: Add a node's sandbox to the inventory, for later plays
version_added: 0.1.0
author: The Cordon maintainers
description:
  - Adds the host C(SANDBOX.NODE), with the groups and variables that P(cordon.linux.sandboxes#inventory) gives it.
  - The host reaches the node as this task would, and its store as the user that this task would become.
  - The option O(cordon.linux.sandbox#module:add_host) does the same with no extra task, and prints no password.
  - Unlike M(ansible.builtin.add_host), it runs for each node. If the name is another host's, it warns and adds nothing.
  - Its result holds the node's connection variables, passwords included, so use C(no_log).
requirements:
  - voluptuous, on the controller
extends_documentation_fragment:
  - cordon.linux.attributes
attributes:
  check_mode:
    support: full
    details: It adds the host in check mode too.
  diff_mode:
    support: N/A
  idempotent:
    support: full
    details: It never changes a node, but reports a change to the inventory.
options:
  sandbox:
    description: RV(cordon.linux.sandbox#module:sandbox), or an item of RV(cordon.linux.sandbox_info#module:sandboxes).
    type: dict
    required: true
  state_dir:
    description: The sandbox's store. Defaults to the node's C(cordon_state_dir), or else to the usual place.
    type: str
"""

EXAMPLES = r"""
- name: Start a sandbox
  cordon.linux.sandbox:
    name: build
    image: debian
  register: build

- name: Make it a host of the group "sandboxes"
  cordon.linux.add_sandbox_host:
    sandbox: "{{ build.sandbox }}"
  changed_when: false
  no_log: true
"""

RETURN = r"""
add_host:
  description: The host's C(host_name), C(groups) and C(host_vars).
  returned: unless the sandbox was left out
  type: dict
"""
