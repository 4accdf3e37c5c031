"""Mitogen runs a module in a Python of its own, where a thread fetches each file as it is imported.

Our modules fork, and a fork has no such thread, so it would wait for ever at its first import. They therefore run as
Ansible would run them, in a new Python with all their files. Mitogen still carries that command, and does any become.
"""

from __future__ import annotations

from types import MethodType
from typing import Any

from ansible.plugins.action import ActionBase

from ._internals import require_names


def keep_modules_apart(action: Any) -> None:
    """Undo what a Mitogen strategy has changed in how this action runs a module. Without one, do nothing."""
    if not action._execute_module.__module__.startswith("ansible_mitogen."):
        return
    require_names(ActionBase, "ActionBase", ("_configure_module", "_is_pipelining_enabled"))
    action._execute_module = MethodType(ActionBase._execute_module, action)
    action._configure_module = MethodType(ActionBase._configure_module, action)
    action._is_pipelining_enabled = lambda module_style, wrap_async=False: not wrap_async
