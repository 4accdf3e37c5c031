from __future__ import annotations

from typing import Any

from ..plugin_utils._action import StoreAction
from ..plugin_utils._rehearsal.notes import Notes, clone_name


class ActionModule(StoreAction):
    _supports_async = False

    def perform(self, task_vars: dict[str, Any]) -> dict[str, Any]:
        if self._connection.transport == "cordon.linux.rehearsal":
            remedy = "Leave out -e ansible_connection=cordon.linux.rehearsal."
            return {"failed": True, "msg": f"The report reads each clone from the node itself. {remedy}"}
        host = task_vars["inventory_hostname"]
        result = self.run_on_node({**self._task.args, "_name": clone_name(host)}, task_vars)
        notes = Notes(host).read()
        if self._task.args.get("state") == "absent" and not result.get("failed") and not self._task.check_mode:
            Notes(host).forget()
        return {**result, "notes": notes}
