from __future__ import annotations

from typing import Any

from ansible.plugins.action import ActionBase

from ..module_utils._errors import CordonError
from ..plugin_utils._fleet import adding
from ..plugin_utils._preload import load_connection

load_connection()

OPTIONS = {"sandbox": {"type": "dict", "required": True}, "state_dir": {"type": "str"}}


class ActionModule(ActionBase):
    _requires_connection = False

    def run(self, tmp: str | None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        super().run(tmp, task_vars)
        _, args = self.validate_argument_spec(OPTIONS)
        variables = task_vars or {}
        try:
            return adding.add(self, adding.describe(self, args["sandbox"], args["state_dir"], variables), variables)
        except CordonError as error:
            # A warning, as from the inventory plugin. no_log, which this task needs, would hide a failure's message.
            message = adding.left_out(variables, error)
            self._display.warning(message)
            return {"changed": False, "msg": message}
