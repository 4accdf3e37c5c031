"""The action plugin behind each of the engines' modules that sandboxes serve."""

from __future__ import annotations

import json
import os
import secrets
from pathlib import Path
from typing import Any

from ansible.plugins.action.normal import ActionModule as Normal

from ....module_utils._errors import CordonError, describe
from ..steps import NodeError
from .containers import Containers


class ActionModule(Normal):
    def run(self, tmp: str | None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        if self._connection.transport.rpartition(".")[2] != "local":  # The role is using an engine in an instance.
            return super().run(tmp, task_vars)
        engine, _, module = self._task.action.rpartition(".")[2].partition("_")
        if self._task.check_mode and module != "container_info":
            return {"skipped": True, "msg": "Sandboxes that stand for containers do not support check mode."}
        try:
            result = getattr(Containers(self, task_vars or {}, engine), module)(self._task.args)
        except NodeError as error:
            return error.result
        except (CordonError, OSError) as error:
            return {"failed": True, "msg": describe(error)}
        return self._as_finished_job(result) if self._task.async_val and not self._task.poll else result

    def _as_finished_job(self, result: dict[str, Any]) -> dict[str, Any]:
        """Scenarios start their containers with `poll: 0`, and then ask async_status."""
        folder = Path(self._remote_expand_user(self.get_shell_option("async_dir", default="~/.ansible_async")))
        job = f"j{secrets.randbelow(10**12)}.{os.getpid()}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / job).write_text(json.dumps(result))
        return {"changed": True, "started": 1, "finished": 0, "ansible_job_id": job, "results_file": str(folder / job)}
