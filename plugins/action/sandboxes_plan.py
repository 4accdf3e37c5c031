from __future__ import annotations

from typing import Any

from ansible.plugins.action import ActionBase

from ..module_utils._errors import CordonError

OPTIONS = {
    "sandboxes": {"type": "list", "elements": "raw", "required": True},
    "defaults": {"type": "dict", "default": {}},
    "images": {"type": "list", "elements": "dict", "default": []},
    "policies": {"type": "list", "elements": "dict", "default": []},
    "networks": {"type": "list", "elements": "dict", "default": []},
    "profiles": {"type": "raw"},
}


class ActionModule(ActionBase):
    _requires_connection = False

    def run(self, tmp: str | None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        result = super().run(tmp, task_vars)
        _, args = self.validate_argument_spec(OPTIONS)
        try:
            from ..plugin_utils._fleet import plan

            plan.check_content(args["images"], args["policies"])
            sandboxes = plan.declared(args["sandboxes"], args["defaults"])
            needs = plan.needs(sandboxes, args["images"], args["profiles"])
            networks = plan.networks(args["networks"], sandboxes, args["profiles"])
        except CordonError as error:
            return {**result, "failed": True, "msg": str(error)}
        listed = [{"name": each["name"], "state": each["state"], "position": at} for at, each in enumerate(sandboxes)]
        return {**result, "changed": False, "sandboxes": listed, "networks": networks, "needs": needs._asdict()}
