from __future__ import annotations

DOCUMENTATION = r"""
module: rehearsal_changes
short_description: Compare a node with its rehearsal's clone, or remove the clone (internal)
version_added: 0.3.0
author: The Cordon maintainers
description:
  - B(Internal.) It is the node's part of the playbook C(cordon.linux.rehearsal_report), and needs root.
extends_documentation_fragment:
  - cordon.linux.store
  - cordon.linux.attributes
attributes:
  check_mode:
    support: full
  diff_mode:
    support: none
  idempotent:
    support: full
options:
  state:
    description: V(compared) returns the report, and V(absent) removes the clone.
    type: str
    choices: [compared, absent]
    default: compared
  show_private:
    description: Include the diffs of files that not everyone may read.
    type: bool
    default: false
  show:
    description: Patterns of paths whose diffs are shown even if not everyone may read them.
    type: list
    elements: str
    default: []
    version_added: 0.4.0
  hide:
    description: Patterns of paths whose diffs are never shown.
    type: list
    elements: str
    default: []
    version_added: 0.4.0
  ignore:
    description: Patterns of paths whose changes do not count.
    type: list
    elements: str
    default: []
    version_added: 0.4.0
  run:
    description: The ID of the rehearsal. By default it is each node's latest.
    type: str
    version_added: 0.4.0
seealso:
  - plugin: cordon.linux.rehearsal
    plugin_type: connection
"""

EXAMPLES = r"""
- name: Compare the clone with the node
  cordon.linux.rehearsal_changes:
  become: true
"""

RETURN = r"""
report:
  description: This node's part of the report, or null if it has no clone.
  returned: success
  type: dict
clone:
  description: The clone's name, for C(cordon exec).
  returned: if it was compared
  type: str
"""

from ..module_utils._module import STORE_OPTIONS, ActionsModule, run_from_program


def main() -> None:
    options = {
        "state": {"type": "str", "choices": ["compared", "absent"], "default": "compared"},
        "show_private": {"type": "bool", "default": False},
        **{name: {"type": "list", "elements": "str", "default": []} for name in ("show", "hide", "ignore")},
        "run": {"type": "str"},
        **STORE_OPTIONS,
    }
    run_from_program(ActionsModule(options, ["_request"], supports_check_mode=True), "rehearsal")


if __name__ == "__main__":
    main()
