from __future__ import annotations

from typing import Any

from ..plugin_utils._action import StoreAction
from ..plugin_utils._rehearsal import waiting
from ..plugin_utils._rehearsal.nodes import view_of

OPTIONS = {
    "state": {"type": "str", "choices": ["compared", "absent"], "default": "compared"},
    "show_private": {"type": "bool", "default": False},
    **{name: {"type": "list", "elements": "str", "default": []} for name in ("show", "hide", "ignore")},
    "run": {"type": "str"},
    "state_dir": {"type": "raw"},
}


class ActionModule(StoreAction):
    _supports_async = False

    def perform(self, task_vars: dict[str, Any]) -> dict[str, Any]:
        if self._connection.transport == "cordon.linux.rehearsal":
            remedy = "Leave out -e ansible_connection=cordon.linux.rehearsal."
            return {"failed": True, "msg": f"The report reads each clone from the node itself. {remedy}"}
        host, (_, args) = task_vars["inventory_hostname"], self.validate_argument_spec(OPTIONS)
        run_id = waiting.run_id_for(host, args["run"])
        run = waiting.run_with(run_id)
        request = {"host": host, "run": run_id, "view": view_of(run, host, args)}
        result = self.run_on_node({**self._task.args, "_request": request}, task_vars)
        notes = [each["note"] for each in run.events("not_rehearsed") if each["host"] == host] if run else []
        if run and args["state"] == "absent" and not result.get("failed") and not self._task.check_mode:
            run.drop_node(host)
        return {**result, "run": run_id, "notes": notes}
