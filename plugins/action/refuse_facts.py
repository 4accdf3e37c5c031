from __future__ import annotations

from typing import Any

from ansible.errors import AnsibleActionFail
from ansible.plugins.action import ActionBase

from ..module_utils._errors import CordonError
from ..plugin_utils._facts import refuse_forged


class ActionModule(ActionBase):
    _requires_connection = False

    def run(self, tmp: str | None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        result = super().run(tmp, task_vars)
        _, args = self.validate_argument_spec({"names": {"type": "list", "elements": "str", "required": True}})
        try:
            refuse_forged(args["names"], task_vars or {})
        except CordonError as error:
            raise AnsibleActionFail(str(error)) from None
        return {**result, "changed": False}
