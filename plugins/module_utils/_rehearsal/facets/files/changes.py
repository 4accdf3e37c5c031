"""Sorts the paths at which a clone differs from its node into changes, and what is none."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from ... import watcher
from ...history import History, Write, tasks_of
from ...inside import units
from ...machines import SHIFT
from ...patterns import matches
from ...trees import Found, Tree, printable
from .. import services
from ..facet import HIDDEN
from . import folding, noise
from .candidates import MAX_PATHS, Candidates
from .contents import Contents
from .differences import Differences
from .keepsakes import is_for_a_package

if TYPE_CHECKING:
    from ...machines import Clone, Machine
    from ...shapes import Note, Period, Row, View
    from .packaged import Packaged

# Whatever one of these modules writes is what the task is for, wherever it lies.
_FILE_MODULES = (
    *("copy", "template", "file", "lineinfile", "blockinfile", "replace", "assemble"),
    *("get_url", "unarchive", "ini_file", "synchronize"),
)
_COMMANDS = ("command", "shell", "raw", "script", "expect")
_SYSTEMDS_OWN = ("systemd-journald.service", "systemd-logind.service")
_RECORDS, _LOGS, _IGNORED = "package manager", "logs and caches", "ignored"
_WHAT = {
    _RECORDS: "Its own records changed: {files}.",
    _LOGS: "No task set out to write {files}.",
    _IGNORED: "cordon_rehearsal_ignore covers {files}.",
}
_BY_ITSELF = "It wrote {files} by itself. Rows in a database are not compared."


class Files:
    def __init__(self, node: Machine, clone: Clone, history: History, view: View) -> None:
        self._node, self._clone, self._history, self._view = node, clone, history, view
        self._candidates = Candidates(node.files, clone.files, Tree(clone.disk), clone.mounts, clone.birth["ready"])
        self._candidates.collect()
        self._differences = {tree: Differences(node.files, tree) for tree in (clone.files, clone.live)}
        self._daemons = {watcher.DAEMON + pid: name for name, pid in services.of_init_scripts(clone.live).items()}
        self._unchanged: dict[str, list[str]] = {}  # The paths that differ and are no change, by what they are.
        self._managed = {id(each) for each in history.periods if _ran_a_package_manager(each)}
        self._services_by_uid = self._owners_of_services()
        self.gaps: list[Note] = []
        self.certain: dict[str, Row] = {}  # The changes that a real run is sure to make alike.

    def any_begins_with(self, beginnings: tuple[str, ...]) -> bool:
        return any(path.startswith(beginnings) for path in self._candidates.paths)

    def rows(self, packaged: Packaged) -> list[Row]:
        candidates = self._candidates
        linked = candidates.add_other_names([each for each in candidates.paths if not packaged.owns(each)])
        volatile = {path: False for path in self._history.paths if _is_volatile(path)}
        found: dict[str, Row] = {}
        for path, same_bytes in sorted({**candidates.paths, **volatile}.items()):
            if each := self._row(path, same_bytes, packaged):
                found[path] = each
        self.certain = {
            path: each
            for path, each in found.items()
            if not ("counted_under" in each or "service" in each or _is_volatile(path) or noise.is_log_or_cache(path))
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
        return self._clone.live if _is_volatile(path) else self._clone.files

    def _writes(self, path: str) -> list[Write]:
        return self._history.writes(self._candidates.same_file.get(path, path), self._candidates.views)

    def _row(self, path: str, same_bytes: bool, packaged: Packaged) -> Row | None:
        tree = self._tree(path)
        before, after, writes = self._node.files.find(path), tree.find(path), self._writes(path)
        if after and after.is_folder:  # Whoever puts something in it counts as its writer too.
            writes = [each for each in writes if each.period is writes[0].period]
        writes = self._with_likely_services(path, before, after, writes)
        if _is_trace(list(self._candidates.views(path)), before, after, writes) or packaged.accounts_for(
            path, before, after, writes
        ):
            return None
        found = self._differences[tree].at(path, before, after, same_bytes)
        if not found:
            return None
        service = self._service(path, writes)
        if kind := self._no_change(path, after, writes, service):
            self._unchanged.setdefault(kind, []).append(path)
            return None
        found["tasks"] = [each["id"] for each in tasks_of(each.period for each in writes)]
        of_tasks = [each for each in writes if not each.writer.startswith(watcher.SERVICE)]
        is_routine = not found["danger"] or not after or path.startswith("/boot/")
        if of_tasks and is_routine and (package := packaged.maker(path, of_tasks)):
            found.update(counted_under=package, danger="")
        elif service:
            found.update(service=service, danger="", tasks=found["tasks"][:1])
        return found

    def _with_likely_services(
        self, path: str, before: Found | None, after: Found | None, writes: list[Write]
    ) -> list[Write]:
        """On a busy node, a brief process goes unnamed. Never take one for a service where a task may write data."""
        named = next((each.writer for each in writes if each.writer.startswith(watcher.SERVICE)), "")
        owner = after.status.st_uid - SHIFT if after else before.status.st_uid if before else 0
        likely = named or self._services_by_uid.get(owner)
        is_cheap = _is_volatile(path) or (noise.is_log_or_cache(path) and after and self._only_grew(path, after))

        def is_services(write: Write) -> bool:
            actions = {each["action"] for each in write.period["tasks"]}
            is_by_hand = actions & {*_FILE_MODULES, *(() if is_cheap else _COMMANDS)}
            return write.writer == watcher.GONE and not is_by_hand

        return [each._replace(writer=likely) if likely and is_services(each) else each for each in writes]

    def _owners_of_services(self) -> dict[int, str]:
        found = {}
        for path, writers in (each for period in self._history.periods for each in (period["written"] or {}).items()):
            service = next((each for each in writers if each.startswith(watcher.SERVICE)), "")
            if service and (file := self._clone.files.find(path)) and file.status.st_uid != SHIFT:
                found[file.status.st_uid - SHIFT] = service
        return found

    def _service(self, path: str, writes: list[Write]) -> str:
        """The service that alone wrote a path, if one did."""
        names = {
            each.writer[len(watcher.SERVICE) :]
            if each.writer.startswith(watcher.SERVICE)
            else self._daemons.get(each.writer, "")
            for each in writes
        }
        name = min(names, default="")
        return "" if noise.is_configuration(path) or units.PLUMBING.fullmatch(name) else name

    def _no_change(self, path: str, after: Found | None, writes: list[Write], service: str) -> str:
        """What kind of thing a difference is, if it is no change that the play makes."""
        tasks = tasks_of(each.period for each in writes)
        all_said_ok = not any(self._history.said_changed(each["id"]) for each in tasks)
        if matches(path, self._view["ignore"]):
            return _IGNORED
        if service:
            ran_on_node = self._clone.told["units"].get(service, {"running": False})["running"]
            ran_on_node = ran_on_node or service in self._clone.told["start"]
            is_own = noise.is_log_or_cache(path) or _is_volatile(path) or (ran_on_node and all_said_ok)
            return service if is_own else ""
        if any(each["action"] in _FILE_MODULES for each in tasks):
            return ""
        if noise.is_package_record(path) and (after or all(id(each.period) in self._managed for each in writes)):
            return _RECORDS
        if after and after.is_file and noise.is_log_or_cache(path) and writes and all(map(_is_unasked, writes)):
            return _LOGS
        return _LOGS if after and noise.is_log_or_cache(path) and all_said_ok and self._only_grew(path, after) else ""

    def _only_grew(self, path: str, after: Found) -> bool:
        before = self._node.files.find(path)
        return not before or (
            before.status.st_mode == after.status.st_mode and before.status.st_size < after.status.st_size
        )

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


def _is_volatile(path: str) -> bool:
    return path.startswith(tuple(f"{each}/" for each in watcher.VOLATILE))


def _is_trace(views: list[str], before: Found | None, after: Found | None, writes: list[Write]) -> bool:
    """Whether any clone has this difference, whatever the play does."""
    own = (watcher.BECOME, *(watcher.SERVICE + each for each in _SYSTEMDS_OWN))
    if not after and any(map(_is_volatile, views)):
        return True
    if not after or (before and before.status.st_mode != after.status.st_mode):
        return False
    return any(map(noise.is_trace, views)) or (bool(writes) and all(each.writer in own for each in writes))


def _is_unasked(write: Write) -> bool:
    return write.writer.startswith((watcher.SERVICE, watcher.DAEMON)) or is_for_a_package(
        write.writer, write.period["tasks"]
    )


def _ran_a_package_manager(period: Period) -> bool:
    """Each writes a lock file, which no `rm` does."""
    return any("lock" in path and noise.is_package_record(path) for path in period["written"] or ())


def _count(paths: list[str]) -> str:
    return "1 file" if len(paths) == 1 else f"{len(paths)} files"


def _place(paths: list[str]) -> str:
    return printable(os.path.commonpath([os.path.dirname(each) for each in paths]))
