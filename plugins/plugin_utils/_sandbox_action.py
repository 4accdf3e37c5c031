"""The base of the action plugins whose modules take the sandbox options."""

from __future__ import annotations

from typing import Any

from ._action import StoreAction
from ._nulls import warn_if_loosening


class SandboxAction(StoreAction):
    def arguments(self, task_vars: dict[str, Any]) -> dict[str, Any]:
        args = self._task.args
        for option in [name for name, value in args.items() if value is None]:
            warn_if_loosening(option)
        if args.get("profile") and "cordon_profiles" in task_vars:
            from ._profiles import with_custom_profile

            args = with_custom_profile(args, self._templar.template(task_vars["cordon_profiles"]))
        return args
