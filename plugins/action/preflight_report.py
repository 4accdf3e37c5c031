from __future__ import annotations

import json
from typing import Any

from ansible.plugins.action import ActionBase

from ..plugin_utils import _report

OPTIONS = {
    "results": {"type": "dict", "required": True},
    "format": {"type": "str", "choices": ["text", "json"], "default": "text"},
    "dest": {"type": "path"},
}


class ActionModule(ActionBase):
    _requires_connection = False

    def run(self, tmp: str | None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        result = super().run(tmp, task_vars)
        _, args = self.validate_argument_spec(OPTIONS)
        report = _report.summarise(args["results"])
        text = json.dumps(report, indent=2) + "\n" if args["format"] == "json" else _report.render(report)
        _report.deliver(text, args["dest"])
        return {**result, "changed": False, "report": report}
