from __future__ import annotations

from typing import Any

from ..module_utils._errors import CordonError, describe
from ..plugin_utils._action import StoreAction
from ..plugin_utils._bytecode import compiled_once

OPTIONS = {
    "step": {"type": "str", "required": True, "choices": ["create", "destroy", "remember", "forget"]},
    "role_has_run": {"type": "bool", "default": False},
    "state_dir": {"type": "str"},
    "platforms": {"type": "list", "elements": "dict", "default": []},
    "node": {"type": "dict"},
}
_DEPRECATION = (
    "Running molecule_instances on the controller, with platforms, node or the steps remember and forget, is"
    " deprecated. Import the playbooks cordon.linux.molecule_create and cordon.linux.molecule_destroy."
)


class ActionModule(StoreAction):
    _supports_async = False
    _supports_check_mode = False

    def perform(self, task_vars: dict[str, Any]) -> dict[str, Any]:
        _, args = self.validate_argument_spec(OPTIONS)
        try:
            if self._is_deprecated_form(args, task_vars):
                from ..plugin_utils._molecule import deprecated

                self._display.deprecated(_DEPRECATION, version="1.0.0", collection_name="cordon.linux")
                nodes = deprecated.take(args["step"], args["platforms"], args["node"])
                return {"changed": False, "nodes": nodes}
            with compiled_once():
                from ..plugin_utils._molecule.steps import Steps  # It needs voluptuous.

            return Steps(self, task_vars).take(args["step"], args["role_has_run"])
        except (CordonError, OSError) as error:
            return {"failed": True, "msg": describe(error)}

    @staticmethod
    def _is_deprecated_form(args: dict[str, Any], task_vars: dict[str, Any]) -> bool:
        """The present one runs on the hosts from the lookup molecule_nodes, which have their node's key."""
        has_key = isinstance(task_vars.get("cordon_molecule_node"), str)
        return not has_key or bool(args["platforms"]) or args["step"] in ("remember", "forget")
