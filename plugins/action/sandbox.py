from __future__ import annotations

from typing import Any

from ansible.module_utils.parsing.convert_bool import boolean

from ..plugin_utils._preload import load_connection
from ..plugin_utils._sandbox_action import SandboxAction

load_connection()


class ActionModule(SandboxAction):
    def perform(self, task_vars: dict[str, Any]) -> dict[str, Any]:
        if not boolean(self._task.args.get("add_host") or False, strict=False):
            return super().perform(task_vars)
        if self._task.async_val or self._task.delegate_to:
            remedy = "Run the task on the node itself and wait for it, or use cordon.linux.add_sandbox_host afterwards."
            return {"failed": True, "msg": f"add_host does not work with async or delegate_to. {remedy}"}
        from ..plugin_utils._fleet import adding_quietly

        return adding_quietly.with_host(self, super().perform(task_vars), task_vars)
