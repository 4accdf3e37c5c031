"""What a playbook has done to a clone, and so would do to its node."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any, Iterator

from .._errors import CordonError, describe
from . import facets, gaps, journal, states
from .facets import services
from .facets.facet import Facet, conceal, row
from .facets.files import noise
from .facets.files.authorship import COMMANDS
from .facets.files.changes import Files
from .facets.files.packaged import Packaged
from .history import History, tasks_of
from .machines import Clone, Machine

if TYPE_CHECKING:
    from .shapes import Note, Row, View

_MAX_ROWS = 5000
_SETTLE_SECONDS = 2
# These say "changed" whatever they did, or change something on the controller.
_ALWAYS_SAY_CHANGED = (*COMMANDS, "fetch", "synchronize", "async_status")


class Report:
    def __init__(self, clone: Clone, view: View) -> None:
        journal.Journal(clone).catch_up()
        self._node, self._clone = Machine(), clone
        self._keyed: dict[str, list[tuple[str, Row]]] = {}
        self._tasks: dict[int, list[str]] = {}
        self._history = History.read(clone.sandbox.path(journal.ENTRIES), view["said"])
        self._first: journal.FirstReadings | None = clone.sandbox.transient(journal.FIRST)
        self._files = Files(self._node, clone, self._history, view)
        self._gaps: list[Note] = []

    def whole(self) -> dict[str, Any]:
        changes = {facet.key: self._rows_of(facet) for facet in facets.OF_STATE}
        self._await_ports(changes)
        changes["files"] = self._file_rows(changes["packages"])
        switched = services.switched_by(changes["files"])
        changes["services"] = sorted([*changes["services"], *switched], key=lambda each: (each["name"], each["change"]))
        changes["other_changes"] = list(self._unseen())
        tasks = self._history.tasks
        rows = [each for held in changes.values() for each in held]
        by_tasks = (each for each in rows if "service" not in each)
        quiet = {
            task for each in by_tasks for task in each["tasks"] if self._history.said(task).get("changed") is False
        }
        self._tasks = {id(each): each["tasks"] for each in rows}
        for each in rows:
            each["tasks"] = list(dict.fromkeys(tasks[task]["name"] for task in each["tasks"]))
        last = next(reversed(list(tasks)), "")
        return {
            **changes,
            "facets": list(changes),
            "said_ok": list(dict.fromkeys(each["name"] for task, each in tasks.items() if task in quiet)),
            "not_changes": self._files.not_changes(),
            "not_rehearsed": [*self._gaps, *self._files.gaps, *gaps.of(self._clone, self._history)],
            "real": list(gaps.reached(self._clone)),
            "runs": self._clone.birth["runs"],
            "failed_at": tasks[last]["name"] if self._history.said(last).get("failed") else "",
            "cut_off_at": tasks[last]["name"] if last and not self._history.said(last) else "",
        }

    def states(self, key: bytes) -> dict[str, Any]:
        """For a plan: each thing that whole() found changed, as the node has it and as the clone does."""
        fixed = [(path, each) for path, each in self._files.certain.items() if states.has_a_fixed_name(path)]
        node, clone = states.States(self._node, key), states.States(self._clone, key)
        things = [
            {
                "facet": facet,
                "key": name,
                "before": node.of(facet, name),
                "after": clone.of(facet, name),
                "is_renewed": each["change"] == "restarted",
                "tasks": self._tasks.get(id(each), each["tasks"]),
            }
            for facet, held in {**self._keyed, states.FILES: fixed}.items()
            for name, each in held
        ]
        return {"key": key.hex(), "things": things, "left_out": len(self._files.certain) - len(fixed)}

    def _rows_of(self, facet: Facet) -> list[Row]:
        if facet.kept_in and not self._files.any_begins_with(facet.kept_in):
            return []
        try:
            found = list(facet.compare(self._before(facet), facet.read(self._clone), self._node))
        except (CordonError, OSError) as error:
            self._could_not_compare(facet.key, describe(error))
            return []
        if len(found) > _MAX_ROWS:
            self._could_not_compare(facet.key, f"Only the first {_MAX_ROWS} of {len(found)} changes are listed.")
        for key, each in found:
            tasks = tasks_of(self._history.of_key(facet.key, key))
            each["tasks"] = [task["id"] for task in tasks]
            if any(task["secret"] for task in tasks) and facet.key not in ("packages", "services"):
                conceal(each)
        self._keyed[facet.key] = found
        return [each for _, each in found[:_MAX_ROWS]]

    def _before(self, facet: Facet) -> dict[str, str]:
        """The clone reads the node's files live, so what is kept in files is compared with the node as it is now."""
        if facet.kept_in:
            return facet.read(self._node)
        if self._first and facet.key in self._first["problems"]:
            raise CordonError(f"The clone did not get the node's: {self._first['problems'][facet.key]}")
        reading = self._first["readings"].get(facet.key) if self._first else facet.as_booted(self._clone)
        if reading is None:
            raise CordonError("An earlier release of Cordon made this clone.", "Rehearse again.")
        return reading

    def _could_not_compare(self, key: str, reason: str) -> None:
        detail = f"{key.replace('_', ' ').capitalize()} could not be compared. {reason}"
        self._gaps.append({"kind": "report", "detail": detail, "unsure": True})

    def _await_ports(self, changes: dict[str, list[Row]]) -> None:
        """A service that the last task started may not listen yet."""
        ports = facets.BY_KEY["ports"]
        has_restarts = any(each["change"] == "restarted" for each in changes["services"])
        deadline = time.monotonic() + _SETTLE_SECONDS
        while has_restarts and any(each["danger"] for each in changes["ports"]) and time.monotonic() < deadline:
            time.sleep(0.1)
            changes["ports"] = self._rows_of(ports)

    def _file_rows(self, packages: list[Row]) -> list[Row]:
        try:
            packaged = Packaged(self._node, self._clone, packages)
        except CordonError as error:
            self._gaps.append({"kind": "report", "detail": f"Packages' files are listed singly. {error}"})
            packaged = Packaged(self._node, self._clone, [])
        rows = self._files.rows(packaged)
        packaged.write_counts()
        return rows

    def _unseen(self) -> Iterator[Row]:
        """A module that says that it changed something is believed, even if no facet saw what."""
        history = self._history
        seen: set[str] = set()
        for period in history.periods:
            wrote = period["written"] is None or not all(noise.is_incidental(each) for each in period["written"])
            if wrote or any(period["keys"].values()):
                seen.update(each["id"] for each in period["tasks"])
        unseen = [
            each
            for task, each in history.tasks.items()
            if task not in seen
            and history.said_changed(task)
            and not history.said(task).get("failed")
            and each["action"] not in _ALWAYS_SAY_CHANGED
        ]
        for task in {each["name"]: each for each in unseen}.values():
            summary = f"the module {task['action']} reported a change that the report cannot see"
            yield {**row("changed", "something", summary), "tasks": [task["id"]]}
