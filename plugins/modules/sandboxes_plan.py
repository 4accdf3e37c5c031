#!/usr/bin/python
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: sandboxes_plan
short_description: Check declared sandboxes, and say what they need of a node (internal)
version_added: 0.1.0
author: The Cordon maintainers
description:
  - B(Internal.) It is there for the collection's own roles and playbooks, and yours should not need it.
  - Finds unknown options, wrong types, repeated names and faulty profiles, on the controller.
  - The role C(cordon.linux.sandboxes) starts with it, so that such a mistake changes nothing.
requirements:
  - voluptuous, on the controller
extends_documentation_fragment:
  - cordon.linux.attributes.read_only
  - cordon.linux.attributes
options:
  sandboxes:
    description: The options of M(cordon.linux.sandbox), for each sandbox.
    type: list
    elements: raw
    required: true
  defaults:
    description: The options that they share.
    type: dict
    default: {}
  images:
    description: The images to deploy, as for the role C(cordon.linux.images).
    type: list
    elements: dict
    default: []
  policies:
    description: The seccomp policies to deploy. Only their names are checked.
    version_added: 0.2.0
    type: list
    elements: dict
    default: []
  networks:
    description: The options of M(cordon.linux.network), for each network.
    version_added: 0.3.0
    type: list
    elements: dict
    default: []
  profiles:
    description: Custom profiles, as in the variable C(cordon_profiles).
    type: raw
"""

EXAMPLES = r"""
- name: Check an inventory's declarations without reaching any node
  cordon.linux.sandboxes_plan:
    sandboxes: "{{ sandboxes_list }}"
    profiles: "{{ cordon_profiles | default({}) }}"
"""

RETURN = r"""
sandboxes:
  description: The C(name), C(state) and C(position) in O(sandboxes) of each.
  returned: success
  type: list
  elements: dict
networks:
  description: The options of each of O(networks), and of any other network that a sandbox joins.
  returned: success
  type: list
  elements: dict
  version_added: 0.3.0
needs:
  description: What the node must have.
  returned: success
  type: dict
  contains:
    profiles: {description: The built-in profiles to be ready for., type: list, elements: str}
    runtimes: {description: "Those of runc and crun that a sandbox names.", type: list, elements: str}
    features: {description: "Helpers, as C(host_features) names them.", type: list, elements: str}
    gvisor: {description: Whether a sandbox looks for runsc on C(PATH)., type: bool}
"""
