"""Which task, and which kind of process, made each change."""

from __future__ import annotations

import json
import os
from typing import TYPE_CHECKING, Callable, Iterable, NamedTuple

if TYPE_CHECKING:
    from .shapes import Period, Said, Task


class Write(NamedTuple):
    writer: str  # As watcher.py names it.
    period: Period


class History:
    def __init__(self, periods: list[Period], said: dict[str, Said]) -> None:
        """`said` is what the controller knows better than the journal."""
        self.periods = periods
        self.tasks = {task["id"]: task for period in periods for task in period["tasks"]}
        self._said: dict[str, Said] = {}
        self._writes: dict[str, list[Write]] = {}
        self._keys: dict[tuple[str, str], list[Period]] = {}
        for period in periods:
            self._said.update(period["said"])
            for path, writers in (period["written"] or {}).items():
                self._writes.setdefault(path.rstrip("/") or "/", []).extend(Write(each, period) for each in writers)
            for facet, keys in period["keys"].items():
                for key in keys:
                    self._keys.setdefault((facet, key), []).append(period)
        self._said.update(said)
        self.has_secrets = any(task["secret"] for period in periods for task in period["tasks"])
        self.is_whole = bool(periods) and all(period["written"] is not None for period in periods)

    @classmethod
    def read(cls, path: str, said: dict[str, Said]) -> History:
        try:
            with open(path) as stream:
                return cls([json.loads(line) for line in stream], said)
        except (FileNotFoundError, ValueError):  # An earlier release made the clone, or the node's disk filled.
            return cls([], said)

    @property
    def paths(self) -> Iterable[str]:
        return self._writes

    def said(self, task: str) -> Said:
        return self._said.get(task, {})

    def said_changed(self, task: str) -> bool:
        return self.said(task).get("changed", False)

    def writes(self, path: str, views: Callable[[str], Iterable[str]]) -> list[Write]:
        """What nobody wrote by its own name was moved or deleted with a folder above it."""
        while True:
            found = [each for view in views(path) for each in self._writes.get(view, ())]
            if found or path == "/":
                return found
            path = os.path.dirname(path)

    def of_key(self, facet: str, key: str) -> list[Period]:
        return self._keys.get((facet, key), [])


def tasks_of(periods: Iterable[Period]) -> list[Task]:
    return list({task["id"]: task for period in periods for task in period["tasks"]}.values())
