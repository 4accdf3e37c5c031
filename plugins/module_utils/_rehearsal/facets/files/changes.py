"""Sorts the paths at which a clone differs from its node into changes, and what is none."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from ... import watcher
from ...history import History, Write, tasks_of
from ...patterns import matches
from ...trees import Tree, printable
from ..facet import HIDDEN
from . import folding, noise
from .authorship import LOGS, RECORDS, Authorship, Candidate, is_trace, is_volatile
from .candidates import MAX_PATHS, Candidates
from .contents import Contents
from .differences import Differences

if TYPE_CHECKING:
    from ...machines import Clone, Machine
    from ...shapes import Note, Row, View
    from .packaged import Packaged

_IGNORED = "ignored"
_WHAT = {
    RECORDS: "Its own records changed: {files}.",
    LOGS: "No task set out to write {files}.",
    _IGNORED: "cordon_rehearsal_ignore covers {files}.",
}
_BY_ITSELF = "It wrote {files} by itself. Rows in a database are not compared."


class Files:
    def __init__(self, node: Machine, clone: Clone, history: History, view: View) -> None:
        self._node, self._clone, self._history, self._view = node, clone, history, view
        self._candidates = Candidates(node.files, clone.files, Tree(clone.disk), clone.mounts, clone.birth["ready"])
        self._candidates.collect()
        self._differences = {tree: Differences(node.files, tree) for tree in (clone.files, clone.live)}
        self._authorship = Authorship(clone, history)
        self._unchanged: dict[str, list[str]] = {}  # The paths that differ and are no change, by what they are.
        self.gaps: list[Note] = []
        self.certain: dict[str, Row] = {}  # The changes that a real run is sure to make alike.

    def any_begins_with(self, beginnings: tuple[str, ...]) -> bool:
        return any(path.startswith(beginnings) for path in self._candidates.paths)

    def rows(self, packaged: Packaged) -> list[Row]:
        candidates = self._candidates
        linked = candidates.add_other_names([each for each in candidates.paths if not packaged.owns(each)])
        volatile = {path: False for path in self._history.paths if is_volatile(path)}
        found: dict[str, Row] = {}
        for path, same_bytes in sorted({**candidates.paths, **volatile}.items()):
            if each := self._row(path, same_bytes, packaged):
                found[path] = each
        self.certain = {
            path: each
            for path, each in found.items()
            if not ("counted_under" in each or "service" in each or is_volatile(path) or noise.is_log_or_cache(path))
        }
        self._group_by_service(list(found.values()))
        plain = [each for path, each in found.items() if not matches(path, self._view["show"])]
        folding.fold([each for each in plain if "group" not in each and "counted_under" not in each])
        rows, dropped = folding.capped(list(found.values()))
        listed = set(map(id, rows))
        self._add_diffs({path: each for path, each in found.items() if id(each) in listed})
        self._note_gaps(dropped, [each for each in linked if each in found])
        return rows

    def not_changes(self) -> list[Note]:
        return [
            {"kind": kind, "detail": _WHAT.get(kind, _BY_ITSELF).format(files=f"{_count(paths)} in {_place(paths)}")}
            for kind, paths in sorted(self._unchanged.items())
        ]

    def _tree(self, path: str) -> Tree:
        return self._clone.live if is_volatile(path) else self._clone.files

    def _writes(self, path: str) -> list[Write]:
        return self._history.writes(self._candidates.same_file.get(path, path), self._candidates.views)

    def _row(self, path: str, same_bytes: bool, packaged: Packaged) -> Row | None:
        tree = self._tree(path)
        before, after, writes = self._node.files.find(path), tree.find(path), self._writes(path)
        if after and after.is_folder:  # Whoever puts something in it counts as its writer too.
            writes = [each for each in writes if each.period is writes[0].period]
        candidate = self._authorship.with_likely_services(Candidate(path, before, after, writes))
        writes = candidate.writes
        if is_trace(candidate, list(self._candidates.views(path))) or packaged.accounts_for(*candidate):
            return None
        found = self._differences[tree].at(path, before, after, same_bytes)
        if not found:
            return None
        if kind := _IGNORED if matches(path, self._view["ignore"]) else self._authorship.no_change(candidate):
            self._unchanged.setdefault(kind, []).append(path)
            return None
        found["tasks"] = [each["id"] for each in tasks_of(each.period for each in writes)]
        of_tasks = [each for each in writes if not each.writer.startswith(watcher.SERVICE)]
        is_routine = not found["danger"] or not after or path.startswith("/boot/")
        if of_tasks and is_routine and (package := packaged.maker(path, of_tasks)):
            found.update(counted_under=package, danger="")
        elif service := self._authorship.service(candidate):
            found.update(service=service, danger="", tasks=found["tasks"][:1])
        return found

    def _group_by_service(self, rows: list[Row]) -> None:
        by_service: dict[str, list[Row]] = {}
        for each in rows:
            if "service" in each:
                by_service.setdefault(each["service"], []).append(each)
        for service, held in by_service.items():
            summary = f"written by {service}. Rows in a database are not compared"
            place = _place([each["path"] for each in held])
            for each in held:
                each.update(group=place, summary=summary)

    def _add_diffs(self, rows: dict[str, Row]) -> None:
        """Room for diffs goes first to those that a reviewer will see."""
        contents = Contents(self._node.files, self._clone, self._history, self._view)

        def rank(path: str) -> tuple[bool, bool]:
            return "group" in rows[path] or "counted_under" in rows[path], not rows[path]["danger"]

        for path in sorted(rows, key=rank):
            tree, each = self._tree(path), rows[path]
            is_secret = any(task["secret"] for task in tasks_of(write.period for write in self._writes(path)))
            if is_secret and each["after"] and each["after"]["target"]:
                each.update(after={**each["after"], "target": ""}, summary=f"link, {HIDDEN}")
            if path in self._differences[tree].rewritten:
                each["diff"], note = contents.diff(path, tree, is_secret)
                each["note"] = "; ".join(filter(None, [note, each["note"]]))
                if "group" not in each:
                    each["summary"] = ", ".join(filter(None, [each["summary"], note]))

    def _note_gaps(self, dropped: int, linked: list[str]) -> None:
        if not self._candidates.is_complete:
            detail = f"More than {MAX_PATHS} files have changed, and the rest were not compared."
            self.gaps.append({"kind": "report", "detail": detail, "unsure": True})
        if dropped:
            detail = f"{dropped} more files have changed, beyond the {folding.MAX_ROWS} lines that a report lists."
            self.gaps.append({"kind": "report", "detail": detail, "unsure": True})
        if linked:
            detail = f"{_count(linked)} in {_place(linked)} had other hard links, which change too and are not listed."
            self.gaps.append({"kind": "report", "detail": detail})


def _count(paths: list[str]) -> str:
    return "1 file" if len(paths) == 1 else f"{len(paths)} files"


def _place(paths: list[str]) -> str:
    return printable(os.path.commonpath([os.path.dirname(each) for each in paths]))
