"""The bases of the action plugins whose modules run on the node."""

from __future__ import annotations

import base64
from typing import Any

from ansible.plugins.action import ActionBase

from . import _internals, _mitogen, _program


class ModuleAction(ActionBase):
    """Runs the task's module."""

    _supports_async = True

    def run(self, tmp: str | None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        _internals.require_names(self, "ActionBase", _internals.ACTION)
        _mitogen.keep_modules_apart(self)
        result = super().run(tmp, task_vars)
        try:
            result.update(self.perform(task_vars or {}))
        finally:
            if not self._task.async_val:
                self._remove_tmp_path(self._connection._shell.tmpdir)
        return result

    def perform(self, task_vars: dict[str, Any]) -> dict[str, Any]:
        return self._execute_module(task_vars=task_vars, wrap_async=bool(self._task.async_val))


class StoreAction(ModuleAction):
    """For a module that writes to the store. It sends the node program along when the node asks for it."""

    def perform(self, task_vars: dict[str, Any]) -> dict[str, Any]:
        return self.run_on_node(self.arguments(task_vars), task_vars, wrap_async=bool(self._task.async_val))

    def arguments(self, task_vars: dict[str, Any]) -> dict[str, Any]:
        return self._task.args

    def run_on_node(self, args: dict[str, Any], task_vars: dict[str, Any], wrap_async: bool = False) -> dict[str, Any]:
        args = {**args, "_program_digest": _program.digest()}
        if not wrap_async:  # An async job cannot come back to ask.
            result = self._execute_module(module_args=dict(args), task_vars=task_vars)
            if not result.get("program_needed"):
                return result
        args["_program_archive"] = base64.b64encode(_program.archive()).decode()
        return self._execute_module(module_args=args, task_vars=task_vars, wrap_async=wrap_async)


def surroundings(action: Any) -> tuple[Any, ...]:
    """What another action's constructor takes after its task, so that it runs where this one does."""
    return action._connection, action._play_context, action._loader, action._templar, action._shared_loader_obj
