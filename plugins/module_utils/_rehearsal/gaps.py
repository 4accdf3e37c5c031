"""Where a clone was not the node: what it could not do, and what it really reached."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Iterator

from .._sandbox.lifecycle import membership
from .facets.system import module_commands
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
    router = membership.router_state(clone.sandbox)
    for destination in [*router["refused"], *(["and more"] if router["refused_truncated"] else [])]:
        yield _note("connection", f"Refused: {destination}")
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


def _runs_a_job(clone: Clone) -> bool:
    processes = (each for each in clone.live.names("/proc") if each.isdigit())
    return any(b"async_wrapper" in clone.live.read(f"/proc/{pid}/cmdline", 4096) for pid in processes)


def _note(kind: str, detail: str) -> Note:
    return {"kind": kind, "detail": detail}


def _unsure(kind: str, detail: str) -> Note:
    return {"kind": kind, "detail": detail, "unsure": True}
