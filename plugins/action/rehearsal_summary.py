from __future__ import annotations

from typing import Any

from ansible.plugins.action import ActionBase

from ..plugin_utils import _report
from ..plugin_utils._rehearsal import summary
from ..plugin_utils._rehearsal.notes import Notes

OPTIONS = {
    "results": {"type": "dict", "required": True},
    "format": {"type": "str", "choices": ["text", "json", "markdown"], "default": "text"},
    "dest": {"type": "path"},
    "private": {"type": "bool", "default": False},
    "keep": {"type": "bool", "default": False},
}


class ActionModule(ActionBase):
    _requires_connection = False

    def run(self, tmp: str | None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        result = super().run(tmp, task_vars)
        _, args = self.validate_argument_spec(OPTIONS)
        on_controller = None if "localhost" in (task_vars or {})["groups"]["all"] else Notes("localhost")
        report = summary.summarise(args["results"], on_controller.read() if on_controller else [])
        _report.deliver(summary.render(report, args["format"]), args["dest"], 0o600 if args["private"] else 0o644)
        if on_controller and not args["keep"]:
            on_controller.forget()
        outcomes = {name: {key: node[key] for key in ("status", "changed")} for name, node in report["nodes"].items()}
        return {**result, "changed": False, "nodes": outcomes}
