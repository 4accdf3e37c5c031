"""Notes, after each task, what has changed in a clone since the task before. history.py reads it."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, TypedDict

from .._errors import CordonError, describe
from .._kernel import processes
from . import facets, watcher
from .facets.files import keepsakes
from .inside import common
from .machines import SHIFT, Clone, Machine

if TYPE_CHECKING:
    from .facets.facet import Reading
    from .shapes import Period, Said, Task

ENTRIES, FIRST = "journal.jsonl", "first-readings.json"
_STATE = "journal.json"


class FirstReadings(TypedDict):
    readings: dict[str, Reading]
    problems: dict[str, str]  # By facet, why the node's state could not be put into the clone, or read there.


class _State(TypedDict):
    running: dict[str, Task]  # By ID.
    relays: dict[str, int]  # The PID of the relay that serves each.
    readings: dict[str, Reading]
    reboots: int


def open_for(clone: Clone) -> None:
    """Give a clone that has just started the rest of the node's state, and begin to watch it."""
    first: FirstReadings = {"readings": {}, "problems": {}}
    for facet in (each for each in facets.OF_STATE if not each.kept_in):
        try:
            facet.copy(Machine(), clone)
            first["readings"][facet.key] = facet.read(clone)
        except (CordonError, OSError) as error:
            first["problems"][facet.key] = describe(error)
    clone.sandbox.note(FIRST, first)
    clone.sandbox.note(_STATE, {"running": {}, "relays": {}, "readings": first["readings"], "reboots": clone.reboots})
    watcher.start(clone)


class Journal:
    """Hold the clone's lock while using it."""

    def __init__(self, clone: Clone) -> None:
        self._clone, self._node = clone, Machine()
        unopened: _State = {"running": {}, "relays": {}, "readings": {}, "reboots": 0}
        stored: _State | None = clone.sandbox.transient(_STATE)
        self._state = stored or unopened

    def begin(self, relay: int, task: Task) -> None:
        running, relays = self._state["running"], self._state["relays"]
        if any(each["id"] != task["id"] and not _lingers(each) for each in running.values()):
            self._note({})
        for each in list(running.values()):
            served_by = relays[each["id"]]
            if not _lingers(each) and (served_by == relay or processes.is_gone(served_by)):
                del running[each["id"]]  # It timed out, or lost its link.
        running[task["id"]] = task
        self._state["relays"] = {each: relays.get(each, relay) for each in running}
        self._clone.sandbox.note(_STATE, self._state)

    def end(self, task_id: str, said: Said) -> None:
        running = self._state["running"]
        self._note({task_id: said})
        if task_id in running and not _lingers(running[task_id]):
            del running[task_id]
        self._clone.sandbox.note(_STATE, self._state)

    def catch_up(self) -> None:
        """Before a report, which reads every facet anew."""
        self._note({}, with_facets=bool(self._state["running"]))
        self._clone.sandbox.note(_STATE, self._state)

    def _note(self, said: dict[str, Said], with_facets: bool = True) -> None:
        tasks, written = list(self._state["running"].values()), watcher.take(self._clone)
        if written:
            written = {path: writers for path, writers in written.items() if not self._is_only_copied_up(path)}
        keys = self._changed_keys(written) if with_facets else {}
        is_secret = any(each["secret"] for each in tasks)
        period: Period = {
            "tasks": tasks,
            "said": said,
            "written": written,
            "keys": keys,
            "secret_lines": keepsakes.new_lines(self._node, self._clone, written) if is_secret else [],
        }
        if written and keys.get("packages") and not is_secret:
            keepsakes.keep_packaged(self._clone, written, tasks)
        with open(self._clone.sandbox.path(ENTRIES), "a") as stream:
            stream.write(json.dumps(period) + "\n")

    def _is_only_copied_up(self, path: str) -> bool:
        """An overlay makes a folder again before anything is written below it."""
        before = path.endswith("/") and self._node.files.find(path)
        after = before and self._clone.files.find(path)
        return bool(before and after and before.essentials(0) == after.essentials(SHIFT))

    def _changed_keys(self, written: watcher.Written | None) -> dict[str, list[str]]:
        """A reading that fails here only leaves a change without its task. The report reads again."""
        if not self._clone.live.find(common.BASELINE):  # It is in the middle of a reboot.
            return {}
        has_rebooted, self._state["reboots"] = self._clone.reboots != self._state["reboots"], self._clone.reboots
        readings, keys = self._state["readings"], {}
        for facet in facets.OF_STATE:
            if facet.kept_in and not any(path.startswith(facet.kept_in) for path in written or ()):
                continue
            try:
                if has_rebooted:
                    facet.copy(self._node, self._clone)
                before = readings[facet.key] if facet.key in readings else facet.read(self._node)
                readings[facet.key] = after = facet.read(self._clone)
            except (CordonError, OSError):
                continue
            keys[facet.key] = [key for key in {*before, *after} if before.get(key) != after.get(key)]
        return keys


def _lingers(task: Task) -> bool:
    """Nothing tells when a detached command has ended, so a secret one counts as running from then on."""
    return task["secret"] and task["detached"]
