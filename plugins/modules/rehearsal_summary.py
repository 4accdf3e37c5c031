from __future__ import annotations

DOCUMENTATION = r"""
module: rehearsal_summary
short_description: Print or write the report of a rehearsal (internal)
version_added: 0.3.0
author: The Cordon maintainers
description:
  - B(Internal.) It is the controller's part of the playbook C(cordon.linux.rehearsal_report).
extends_documentation_fragment:
  - cordon.linux.attributes.read_only
  - cordon.linux.attributes
options:
  results:
    description: The registered result of M(cordon.linux.rehearsal_changes) for each node, by name.
    type: dict
    required: true
  format:
    description: The form of the report.
    type: str
    choices: [text, json, markdown]
    default: text
  dest:
    description: A file on the controller to write the report to, instead of printing it.
    type: path
  private:
    description: Let only its owner read that file.
    type: bool
    default: false
  keep:
    description: Keep the controller's notes, and the clones of hosts that are not in O(results), for another report.
    type: bool
    default: false
  fail_on_change:
    description: Count a node among RV(failing) if it would change, or has no clone.
    type: bool
    default: false
    version_added: 0.4.0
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
"""

EXAMPLES = r"""
- name: Report on one node
  cordon.linux.rehearsal_summary:
    results:
      web1: "{{ compared }}"
"""

RETURN = r"""
nodes:
  description: For each node, its C(status), and whether it has C(changed) in the rehearsal.
  returned: success
  type: dict
verdict:
  description: The report's C(outcome), C(changed), C(complete) and C(problems), and its line of totals as C(summary).
  returned: success
  type: dict
  version_added: 0.4.0
failing:
  description: The nodes on which the report's play is to fail.
  returned: success
  type: list
  elements: str
  version_added: 0.4.0
"""
