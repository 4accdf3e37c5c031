from __future__ import annotations

DOCUMENTATION = r"""
name: merge_seccomp
short_description: Merge the seccomp profiles that several nodes or sandboxes have learned
version_added: 0.4.0
author: The Cordon maintainers
description:
  - Returns the profile that allows each call which any of the given profiles allows, with the same limits on its
    arguments. The order of the profiles makes no difference.
  - It fails if they limit one call in different ways, as profiles that were learned within different bases may.
options:
  _input:
    description: Profiles as M(cordon.linux.seccomp_policy) returns them in C(profile), or read back from files.
    type: list
    elements: dict
    required: true
seealso:
  - module: cordon.linux.seccomp_policy
"""

EXAMPLES = r"""
- name: Keep what all nodes have learned
  ansible.builtin.copy:
    content: "{{ profiles | cordon.linux.merge_seccomp | to_nice_json }}\n"
    dest: "{{ playbook_dir }}/files/shop.json"
    mode: "0644"
  vars:
    profiles: "{{ ansible_play_hosts | map('extract', hostvars, ['shop', 'profile']) }}"
  delegate_to: localhost
  run_once: true
"""

RETURN = r"""
_value:
  description: A Docker profile.
  type: dict
"""

from typing import Any

from ansible.errors import AnsibleFilterError

from ..module_utils._errors import CordonError


def merge_seccomp(profiles: Any) -> dict[str, Any]:
    try:
        from ..plugin_utils._policies.merging import merged

        return merged(profiles)
    except CordonError as error:
        raise AnsibleFilterError(str(error)) from None


class FilterModule:
    def filters(self) -> dict[str, Any]:
        return {"merge_seccomp": merge_seccomp}
