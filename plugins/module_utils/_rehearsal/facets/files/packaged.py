"""The files that packages which came, went or changed account for."""

from __future__ import annotations

import os
from collections import Counter
from typing import TYPE_CHECKING

from ... import watcher
from .. import packages
from .keepsakes import is_for_a_package

if TYPE_CHECKING:
    from ...history import Write
    from ...machines import Clone, Machine
    from ...shapes import Row
    from ...trees import Found

_MERGED_INTO_USR = ("bin", "sbin", "lib", "lib32", "lib64", "libx32")
_MOST_PLACES = 3


class Packaged:
    def __init__(self, node: Machine, clone: Clone, rows: list[Row]) -> None:
        """`rows` are the report's for packages, and get the counts."""
        self._rows = {each["name"]: each for each in rows if each["before"] or each["after"]}
        self._merged = tuple(f"/{name}/" for name in _MERGED_INTO_USR if os.path.islink(f"/{name}"))
        self._gone, self._brought = (
            self._by_path(packages.files_of(machine, [name for name, each in self._rows.items() if each[side]]))
            for machine, side in ((node, "before"), (clone, "after"))
        )
        self._created = clone.birth["created"]
        self._last_use = max(
            (each.status.st_ctime for each in map(clone.files.find, packages.DATABASES) if each), default=0
        )
        self._made: dict[str, list[str]] = {}

    def _by_path(self, listed: dict[str, list[str]]) -> dict[str, str]:
        return {
            f"/usr{path}" if path.startswith(self._merged) else path: name
            for name, paths in listed.items()
            for path in paths
        }

    def owns(self, path: str) -> bool:
        return path in self._brought or path in self._gone

    def accounts_for(self, path: str, before: Found | None, after: Found | None, writes: list[Write]) -> bool:
        """A package's file that a task has changed since is the task's."""
        name = (self._brought if after else self._gone).get(path)
        if not name or (after and after.is_folder and before):
            return False
        if after and after.is_folder:  # Whoever puts something in it counts as its writer too.
            return after.status.st_mode & 0o1002 != 0o2
        if writes:
            is_untouched = all(is_for_a_package(each.writer, each.period["tasks"]) for each in writes)
        else:  # A package's file has the time of its build.
            is_untouched = not (
                after
                and after.is_file
                and (after.status.st_mtime > self._created or after.status.st_ctime > self._last_use)
            )
        if is_untouched:
            self._rows[name]["files"] += 1
        return is_untouched

    def maker(self, path: str, writes: list[Write]) -> str:
        """The package whose scripts alone made this change, if there is one. It is counted there."""
        tasks = {task["id"] for each in writes for task in each.period["tasks"]}
        near = [name for name, each in self._rows.items() if tasks & set(each["tasks"])]
        if not near or not all(is_for_a_package(each.writer, each.period["tasks"]) for each in writes):
            return ""
        named = [each.writer[len(watcher.SCRIPT) :] for each in writes if each.writer.startswith(watcher.SCRIPT)]
        name = next((each for each in near if each.partition(":")[0] in named), "") or self._likeliest(path, near)
        self._made.setdefault(name, []).append(path)
        return name

    def _likeliest(self, path: str, names: list[str]) -> str:
        """For a writer that had gone before it could be named."""
        return max(names, key=lambda each: (each.partition(":")[0] in path, len(self._made.get(each, ()))))

    def write_counts(self) -> None:
        for name, each in self._rows.items():
            each["summary"] += f", {each['files']} file{'' if each['files'] == 1 else 's'}"
            if made := self._made.get(name):
                places = Counter("/".join(os.path.dirname(path).split("/")[:4]) for path in made)
                listed = [place for place, _ in places.most_common(_MOST_PLACES)]
                rest = " and elsewhere" if len(places) > _MOST_PLACES else ""
                each["summary"] += f", and {len(made)} by its scripts in {', '.join(listed)}{rest}"
