"""Where a clone was not the node: what it could not do, and what it really reached."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Iterator

from .._sandbox.lifecycle import membership
from .._sandbox.plan.node_paths import is_within
from . import router
from .facets.system import module_commands
from .inside import common
from .trees import printable

if TYPE_CHECKING:
    from .history import History
    from .machines import Clone
    from .shapes import Note

_FEW_BLOCKS = 256
_MAX_MOUNTS = 100
_UNLISTED = "Changes in /proc, /sys and /dev, and deletions in /run, are listed only if a module reports them."


def of(clone: Clone, history: History) -> Iterator[Note]:
    if os.statvfs(clone.disk).f_bavail < _FEW_BLOCKS:
        yield _unsure("clone", "Its disk is full. Raise disk in cordon_rehearsal_limits.")
    if any(task["detached"] for task in history.tasks.values()) and _runs_a_job(clone):
        yield _unsure("task", "A task with `poll: 0` was still running. Wait for it with async_status.")
    if history.periods and not history.is_whole:
        yield _note("report", "Not every write could be followed, so some changes name no task.")
    state, fleet = membership.router_state(clone.sandbox), clone.sandbox.transient(router.FLEET)
    for destination in [*state["refused"], *(["and more"] if state["refused_truncated"] else [])]:
        yield _note("connection", f"Refused: {destination}{router.explain(fleet, destination)}")
    yield from _woken_late(clone, history)
    for command in dict.fromkeys(module_commands(clone)):
        yield _note("kernel module", f"Not run: {printable(command)}")
    if clone.reboots:
        yield _note("reboot", "The clone started again, but on the kernel that the node is running now.")
    for path, kind in list(clone.birth["left_out"].items())[:_MAX_MOUNTS]:
        yield _note("mount", f"{printable(path)} ({kind}) was left out.")
    for warning in clone.birth["warnings"]:
        yield _note("mount", printable(warning))
    yield _note("mount", _UNLISTED)


def reached(clone: Clone) -> Iterator[Note]:
    for destination in (clone.sandbox.transient("reached.json") or {"reached": []})["reached"]:
        yield _note("connection", f"Reached: {destination}")


def _woken_late(clone: Clone, history: History) -> Iterator[Note]:
    """The node's service goes on with the files that it read before the play, until it is restarted or reloaded."""
    for name in set(clone.live.names(common.WOKEN)) - set(clone.files.names(common.RELOADED)):
        unit, woken = clone.told["units"].get(name), clone.live.find(f"{common.RUN}/{name}.began")
        folders = [each for each in unit.get("cues", []) if each.startswith("/etc/")] if unit else []
        own = {path: clone.files.find(path) for path in history.paths if any(is_within(path, each) for each in folders)}
        changed = (
            path
            for path, found in own.items()
            if found and woken and not found.is_folder and found.status.st_ctime < woken.status.st_mtime
        )
        if (path := next(changed, "")) and not history.of_key("services", name):
            detail = f"{name} started in the clone after {printable(path)} had changed, so it did not act as the node's"
            yield _unsure("service", f"{detail} would. List it in cordon_rehearsal_start.")


def _runs_a_job(clone: Clone) -> bool:
    processes = (each for each in clone.live.names("/proc") if each.isdigit())
    return any(b"async_wrapper" in clone.live.read(f"/proc/{pid}/cmdline", 4096) for pid in processes)


def _note(kind: str, detail: str) -> Note:
    return {"kind": kind, "detail": detail}


def _unsure(kind: str, detail: str) -> Note:
    return {"kind": kind, "detail": detail, "unsure": True}
