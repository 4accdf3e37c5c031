from __future__ import annotations

DOCUMENTATION = r"""
name: sandbox_arguments
short_description: The arguments of the sandbox module, for one declared sandbox (internal)
version_added: 0.1.0
author: The Cordon maintainers
description:
  - B(Internal.) It is there for the collection's own roles and playbooks, and yours should not need it.
  - Lays an item of C(sandboxes_list) over the shared defaults, as the role C(cordon.linux.sandboxes) does.
  - Its values replace the defaults, except that C(env), C(labels), C(limits) and C(tmpfs) add to them.
positional: defaults
options:
  _input:
    description: Options of M(cordon.linux.sandbox), with a C(name).
    type: dict
    required: true
  defaults:
    description: The options that sandboxes share.
    type: dict
    default: {}
"""

EXAMPLES = r"""
- name: Show what the role would ask for
  ansible.builtin.debug:
    msg: "{{ sandboxes_list[0] | cordon.linux.sandbox_arguments(sandboxes_defaults) }}"
"""

RETURN = r"""
_value:
  description: Arguments for M(cordon.linux.sandbox).
  type: dict
"""

from typing import Any

from ansible.errors import AnsibleFilterError

from ..module_utils._errors import CordonError


def sandbox_arguments(sandbox: dict[str, Any], defaults: dict[str, Any] | None = None) -> dict[str, Any]:
    try:
        from ..plugin_utils._fleet import plan

        return plan.declared([sandbox], defaults or {})[0]
    except CordonError as error:
        raise AnsibleFilterError(str(error)) from None


class FilterModule:
    def filters(self) -> dict[str, Any]:
        return {"sandbox_arguments": sandbox_arguments}
