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
    description: Keep the list of the controller's tasks that were not run, for another report.
    type: bool
    default: false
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
"""
