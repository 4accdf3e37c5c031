from __future__ import annotations

DOCUMENTATION = r"""
name: rehearsal
type: aggregate
short_description: Tell a rehearsal what each task reported (internal)
version_added: 0.4.0
author: The Cordon maintainers
description:
  - B(Internal.) The command C(ansible-rehearse) enables it. Anywhere else it does nothing.
"""

import os
import re
import signal
from typing import Any, Callable

from ansible.plugins.callback import CallbackBase

from ..plugin_utils._rehearsal import ending, tasks
from ..plugin_utils._rehearsal.run import Run

# Whether these say "changed" depends on the age of a cache, or on the controller's files.
_MAY_VARY = ("apt", "dnf", "dnf5", "yum", "package", "fetch")


class CallbackModule(CallbackBase):
    CALLBACK_VERSION = 2.0
    CALLBACK_TYPE = "aggregate"
    CALLBACK_NAME = "cordon.linux.rehearsal"
    CALLBACK_NEEDS_ENABLED = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._run = Run.current()
        self.disabled = not self._run.is_commands

    def v2_playbook_on_start(self, playbook: Any) -> None:
        """Ansible has just set handlers that end the process at once. A cancelled CI job must clean up too."""
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: os.kill(os.getpid(), signal.SIGINT))
        for each in ending.watchers:
            _or_exit(each.on_playbook, playbook)

    def v2_playbook_on_play_start(self, play: Any) -> None:
        for each in ending.watchers:
            _or_exit(each.on_batch, play)
        if [each._uuid for each in ending.plays[-1:]] != [play._uuid]:
            ending.plays.append(play)

    def v2_playbook_on_task_start(self, task: Any, is_conditional: bool = False) -> None:
        is_implicit = str(task.action).endswith("gather_facts")
        self._run.tell("started", name=str(task.get_name()), is_implicit=is_implicit)

    v2_playbook_on_handler_task_start = v2_playbook_on_task_start

    def v2_runner_on_ok(self, result: Any) -> None:
        self._tell_said(result, bool(result.is_changed()))

    def v2_runner_on_skipped(self, result: Any) -> None:
        if "skip_reason" in _parts(result)[2]:  # By its own condition.
            self._tell_said(result, False)

    def _tell_said(self, result: Any, changed: bool, failed: bool = False) -> None:
        task, host, _ = _parts(result)
        play, place = (
            len(ending.plays) - 1,
            "/".join(str(task.get_path()).split("/")[-3:] if task._role else str(task.get_path()).split("/")[-1:]),
        )
        about = {"host": host, "name": str(task.get_name()), "play": play, "place": f"{play} {place}"}
        may_vary = str(task.action).rpartition(".")[2] in _MAY_VARY
        self._run.tell(
            "said",
            task=tasks.id_of(task, host),
            said={"changed": changed, "failed": failed},
            may_vary=may_vary,
            **about,
        )

    def v2_runner_on_failed(self, result: Any, ignore_errors: bool = False) -> None:
        task, host, returned = _parts(result)
        failed = next(
            (each for each in returned.get("results") or () if isinstance(each, dict) and each.get("failed")), returned
        )
        message = " ".join(str(failed[key]) for key in ("msg", "stderr", "censored") if failed.get(key))
        words = sorted(set(re.findall(r"\w+", str(task.get_ds()))))
        self._tell_said(result, True, failed=True)  # It may have changed something before it failed.
        self._run.tell(
            "failure",
            host=host,
            name=str(task.get_name()),
            message=message,
            words=words,
            is_ignored=bool(ignore_errors),
        )
        if ignore_errors:
            note = {
                "kind": "ignored failure",
                "detail": f"{task.get_name()!r} failed in the clone, and the play went on.",
            }
            self._run.tell("not_rehearsed", host=host, note=note)

    def v2_runner_on_unreachable(self, result: Any) -> None:
        self.v2_runner_on_failed(result, _parts(result)[0].ignore_unreachable)

    def v2_playbook_on_stats(self, stats: Any) -> None:
        ending.recaps.append(stats)


def _or_exit(check: Callable[[Any], None], subject: Any) -> None:
    """Ansible would turn any other exception from a callback into a warning, and play on."""
    try:
        check(subject)
    except Exception as error:
        raise SystemExit(f"The run stops, because the plan could not be checked: {error}") from error


def _parts(result: Any) -> tuple[Any, str, Any]:
    """These have been public only since ansible-core 2.19."""
    task, host, returned = (
        getattr(result, name if hasattr(result, name) else f"_{name}") for name in ("task", "host", "result")
    )
    return task, host.get_name(), returned
