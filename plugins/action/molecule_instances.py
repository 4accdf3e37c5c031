from __future__ import annotations

from typing import Any

from ..module_utils._errors import CordonError, describe
from ..plugin_utils._action import StoreAction
from ..plugin_utils._bytecode import compiled_once

OPTIONS = {
    "step": {"type": "str", "required": True, "choices": ["create", "destroy"]},
    "role_has_run": {"type": "bool", "default": False},
    "state_dir": {"type": "str"},
}


class ActionModule(StoreAction):
    _supports_async = False
    _supports_check_mode = False

    def perform(self, task_vars: dict[str, Any]) -> dict[str, Any]:
        _, args = self.validate_argument_spec(OPTIONS)
        try:
            with compiled_once():
                from ..plugin_utils._fleet.molecule_steps import Steps  # It needs voluptuous.

            return Steps(self, task_vars).take(args["step"], args["role_has_run"])
        except (CordonError, OSError) as error:
            return {"failed": True, "msg": describe(error)}
