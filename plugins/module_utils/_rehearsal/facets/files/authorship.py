"""Whose doing a difference between a node's file and its clone's is, and so whether it is a change."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from ... import watcher
from ...history import History, Write, tasks_of
from ...inside import units
from ...machines import SHIFT
from .. import services
from . import noise
from .keepsakes import is_for_a_package

if TYPE_CHECKING:
    from ...machines import Clone
    from ...shapes import Period
    from ...trees import Found

RECORDS, LOGS = "package manager", "logs and caches"
# Whatever one of these modules writes is what the task is for, wherever it lies.
_FILE_MODULES = (
    *("copy", "template", "file", "lineinfile", "blockinfile", "replace", "assemble"),
    *("get_url", "unarchive", "ini_file", "synchronize"),
)
COMMANDS = ("command", "shell", "raw", "script", "expect")
_SERVICE_MODULES = ("service", "sysvinit")
_IN_ANY_CLONE = (watcher.BECOME, *(f"{watcher.SERVICE}systemd-{each}.service" for each in ("journald", "logind")))


class Candidate(NamedTuple):
    path: str
    before: Found | None
    after: Found | None
    writes: list[Write]

    @property
    def is_grown_log(self) -> bool:
        """Or a new one, or the same of a cache."""
        if not (self.after and noise.is_log_or_cache(self.path)):
            return False
        old, new = self.before and self.before.status, self.after.status
        return not old or (old.st_mode == new.st_mode and old.st_size < new.st_size)


class Authorship:
    def __init__(self, clone: Clone, history: History) -> None:
        self._told, self._history = clone.told, history
        self._daemons = {watcher.DAEMON + pid: name for name, pid in services.of_init_scripts(clone.live).items()}
        self._with_package_manager = {id(each) for each in history.periods if _ran_a_package_manager(each)}
        self._services_by_uid: dict[int, str] = {}
        for path, writers in (each for period in history.periods for each in (period["written"] or {}).items()):
            service = next((each for each in writers if each.startswith(watcher.SERVICE)), "")
            if service and (file := clone.files.find(path)) and file.status.st_uid != SHIFT:
                self._services_by_uid[file.status.st_uid - SHIFT] = service

    def with_likely_services(self, found: Candidate) -> Candidate:
        """On a busy node, a brief process goes unnamed. Never take one for a service where a task may write data."""
        path, before, after, writes = found
        named = next((each.writer for each in writes if each.writer.startswith(watcher.SERVICE)), "")
        owner = after.status.st_uid - SHIFT if after else before.status.st_uid if before else 0
        likely = named or self._services_by_uid.get(owner)
        holds_no_data = is_volatile(path) or found.is_grown_log or (named and path.endswith(".pid"))
        by_hand = _FILE_MODULES if holds_no_data else (*_FILE_MODULES, *COMMANDS)

        def is_services(write: Write) -> bool:
            return write.writer == watcher.GONE and not any(each["action"] in by_hand for each in write.period["tasks"])

        renamed = [each._replace(writer=likely) if likely and is_services(each) else each for each in writes]
        return found._replace(writes=renamed)

    def service(self, found: Candidate) -> str:
        """The service that wrote it, if nothing but services did."""
        writers = [each.writer for each in found.writes]
        units_named = {each: each[len(watcher.SERVICE) :] for each in writers if each.startswith(watcher.SERVICE)}
        name = min((units_named.get(each) or self._daemons.get(each, "") for each in writers), default="")
        return "" if noise.is_configuration(found.path) or units.PLUMBING.fullmatch(name) else name

    def no_change(self, found: Candidate) -> str:
        """The service, or the kind of file, if the difference is no change that the play makes."""
        path, _, after, writes = found
        tasks = tasks_of(each.period for each in writes)
        all_said_ok = not any(self._history.said_changed(each["id"]) for each in tasks)
        if service := self.service(found):
            unit = self._told["units"].get(service)
            ran_on_node = (unit and unit["running"]) or service in self._told["start"]
            is_scratch = is_volatile(path) or (noise.is_log_or_cache(path) and (after or ran_on_node))
            return service if is_scratch or (ran_on_node and all_said_ok) else ""
        if after and after.is_file and noise.is_log_or_cache(path) and writes and all(map(_is_unasked, writes)):
            return RECORDS if noise.is_package_record(path) else LOGS
        if any(each["action"] in _FILE_MODULES for each in tasks):
            return ""
        was_managed = all(id(each.period) in self._with_package_manager for each in writes)
        if noise.is_package_record(path) and (after or was_managed):
            return RECORDS
        return LOGS if all_said_ok and found.is_grown_log else ""


def is_volatile(path: str) -> bool:
    return path.startswith(tuple(f"{each}/" for each in watcher.VOLATILE))


def is_trace(found: Candidate, views: list[str]) -> bool:
    """Whether any clone has this difference, whatever the play does. `views` are the paths at which it is seen."""
    path, before, after, writes = found
    if writes and all(each.writer in _IN_ANY_CLONE for each in writes):
        return True
    if not after:
        return is_volatile(path)  # The clone never had the node's.
    return not (before and before.status.st_mode != after.status.st_mode) and any(map(noise.is_trace, views))


def _is_unasked(write: Write) -> bool:
    """Without systemd, a service opens its logs while it is still a child of the task that starts it."""
    is_starting = any(each["action"] in _SERVICE_MODULES for each in write.period["tasks"])
    is_services = is_starting or write.writer.startswith((watcher.SERVICE, watcher.DAEMON))
    return is_services or is_for_a_package(write.writer, write.period["tasks"])


def _ran_a_package_manager(period: Period) -> bool:
    """Each writes a lock file, which no `rm` does."""
    return any("lock" in path and noise.is_package_record(path) for path in period["written"] or ())
