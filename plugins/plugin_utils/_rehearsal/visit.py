"""A task's time in one clone. The items of a loop share it, though Ansible may give each its own connection."""

from __future__ import annotations

import contextlib
import re
from typing import TYPE_CHECKING, Any

from ansible import constants
from ansible.errors import AnsibleConnectionFailure, AnsibleError
from ansible.utils.display import Display

from . import switchboard, tasks

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import Member
    from .._connection.session import Session
    from .reach import Reach
    from .run import Run


class Visit:
    current: Visit | None = None  # A worker runs one task.

    def __init__(self, run: Run, reach: Reach, task: Any, for_host: str, run_pid: int) -> None:
        self._run, self._task, self._way = run, task, reach.way(run_pid)
        self._order, self._described = reach.order(run), tasks.describe(task, for_host)
        self.host, self.clone = reach.host, ""
        self._cues: dict[str, list[str]] = {}
        self.has_changed = self.has_failed = False

    def covers(self, host: str, task: Any) -> bool:
        """An item of a loop may go to another host, or have no_log where the one before had not."""
        return host == self.host and (self._described["secret"] or not task.no_log)

    def begin(self, session: Session, fleet: list[Member]) -> None:
        told = [each["fleet"] for each in self._run.events("arrived") if each["host"] == self.host]
        state = [len(fleet), sum(each["in_run"] for each in fleet)]  # Both only grow.
        is_news = told[-1:] != [state]
        try:
            answer = session.ask_of_rehearsal(
                {"do": "begin", "order": {**self._order, "fleet": fleet if is_news else []}, "task": self._described}
            )
        except AnsibleError as error:
            raise AnsibleConnectionFailure(error.message) from None
        for warning in answer["warnings"]:
            Display().warning(str(warning))
        if answer["is_new"]:
            Display().display(
                f"Rehearsal: {self.host} is not changed. Its tasks run in a clone.", constants.COLOR_VERBOSE
            )
        self.clone, self._cues = str(answer["clone"]), dict(answer["cues"])
        if is_news:
            switchboard.note_arrival(self._run, self.host, answer, state)
            if self._run.is_commands and state[1] > 1:
                switchboard.plug_in(self.host)

    def wake_what_is_needed(self, session: Session, task: Any) -> str:
        """A real service starts before the first task that names it, and so on the node's files. Return any problem."""
        text = tasks.mentions(task)
        units = [unit for unit, cues in self._cues.items() if any(_has_word(text, str(each)) for each in cues)]
        for unit in units:
            del self._cues[unit]
        answer = session.ask_of_rehearsal({"do": "wake", "clone": self.clone, "units": units}) if units else {}
        return (
            f"{', '.join(units)} runs on the node, but did not start in the clone: {answer['problem']}"
            if answer
            else ""
        )

    def end(self, session: Session | None) -> None:
        """Have the node note what the task did. If that fails, the next task or the report has it noted."""
        said = tasks.said_by(self._task, self.has_changed, self.has_failed)
        with contextlib.suppress(AnsibleError):
            used = session or self._way.connect()
            used.tell_of_rehearsal({"do": "end", "clone": self.clone, "task_id": self._described["id"], "said": said})
            if used is not session:
                used.close()


def _has_word(text: str, word: str) -> bool:
    return bool(re.search(rf"(?<![A-Za-z0-9.]){re.escape(word)}(?![A-Za-z0-9])", text))
