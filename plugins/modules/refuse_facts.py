#!/usr/bin/python
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: refuse_facts
short_description: Fail if a fact sets one of some variables (internal)
version_added: 0.3.0
author: The Cordon maintainers
description:
  - B(Internal.) It is there for the collection's own roles and playbooks, and yours should not need it.
  - Any module's result may carry facts, and they outrank the inventory. A node could use that to set a variable that
    names a file or a program on the controller. This runs on the controller, just before such a variable is used.
extends_documentation_fragment:
  - cordon.linux.attributes.read_only
  - cordon.linux.attributes
options:
  names:
    description: The variables that no fact may set.
    type: list
    elements: str
    required: true
"""

EXAMPLES = r"""
- name: Refuse a source that the node chose
  cordon.linux.refuse_facts:
    names: [gvisor_src]
"""

RETURN = r""" # """
