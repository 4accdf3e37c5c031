"""Giving a sandbox a new record, and perhaps new files, with a way back. Callers hold its lock.

While an update is on trial, the sandbox's folder has the earlier record as earlier.json. New files are a whole new
folder, which changes places with the earlier one in one step. So wherever a kill comes, the sandbox is the earlier one
or the new one. Going back only renames and links, so it works on a disk that the new one has filled.
"""

from __future__ import annotations

import os

from ..._errors import CordonError, describe
from ..._kernel import syscalls
from ..._store import files
from ..._store.store import EARLIER_RECORD
from ..plan.plan import Plan
from . import control, health, records
from .stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Record

_RETURNING = ".returning.json"


class RolledBackError(CordonError):
    def __init__(self, failure: BaseException, outcome: str) -> None:
        super().__init__(describe(failure), outcome)
        self.failure = failure


def is_unfinished(sandbox: StoredSandbox) -> bool:
    return os.path.exists(sandbox.path(EARLIER_RECORD))


def carry_out(sandbox: StoredSandbox, record: Record, plan: Plan, afresh: bool, state: str) -> list[str]:
    """Bring the sandbox to the state with this record, or else go back. Return warnings."""
    was_running, warnings = bool(sandbox.running()), []
    os.link(sandbox.path("sandbox.json"), sandbox.path(EARLIER_RECORD))
    try:
        if afresh:
            _make_spare(sandbox, record)
        control.stop(sandbox)
        _swap_folders(sandbox) if afresh else sandbox.save(record)
        if state != "stopped":
            warnings = control.start(sandbox, record, plan)
        if state == "healthy":
            health.wait(sandbox, record)
    except (CordonError, OSError) as error:
        raise RolledBackError(error, _go_back(sandbox, was_running, state == "healthy")) from error
    _keep(sandbox)
    return warnings


def finish(sandbox: StoredSandbox, state: str) -> list[str]:
    """Decide an update that was killed. It lasts, unless health is asked for and it has none. Return warnings."""
    record = sandbox.record()
    if record and state == "healthy" and is_unfinished(sandbox):
        try:
            if not sandbox.running():
                control.start_as_recorded(sandbox, record)
            if health.check_of(record) and health.can_watch(sandbox):
                health.wait(sandbox, record)
        except (CordonError, OSError) as error:
            return [f"An earlier update was interrupted. {describe(error)} {_go_back(sandbox, True, False)}"]
    _keep(sandbox)
    return []


def _make_spare(sandbox: StoredSandbox, record: Record) -> None:
    os.makedirs(os.path.dirname(sandbox.spare), 0o700, exist_ok=True)
    records.make_folders(sandbox.spare)
    os.link(sandbox.path(EARLIER_RECORD), f"{sandbox.spare}/{EARLIER_RECORD}")
    record.pop("earlier_owner", None)
    sandbox.save(record, f"{sandbox.spare}/sandbox.json")


def _swap_folders(sandbox: StoredSandbox) -> None:
    syscalls.exchange(sandbox.spare, sandbox.folder)
    files.sync_folder(os.path.dirname(sandbox.folder))


def _keep(sandbox: StoredSandbox) -> None:
    if is_unfinished(sandbox):
        sandbox.forget(EARLIER_RECORD, _RETURNING)
        files.sync_folder(sandbox.folder)
    control.discard_spare(sandbox)


def _go_back(sandbox: StoredSandbox, start: bool, awaits_health: bool) -> str:
    """Return how that went."""
    try:
        record = _put_back(sandbox)
    except (CordonError, OSError) as error:
        return f"The update could not be rolled back: {describe(error)} A task with state: healthy tries that again."
    start = start and not sandbox.running()
    try:
        if start:
            control.start_as_recorded(sandbox, record)
        if start and awaits_health and health.check_of(record):
            health.wait(sandbox, record)
    except (CordonError, OSError) as error:
        verdict = "is not healthy either" if isinstance(error, health.UnhealthyError) else "did not start again"
        outcome = f"The sandbox keeps its files, but {verdict}: {describe(error)}"
    else:
        outcome = "The sandbox is as it was before" + (", and runs again." if start else ".")
    _keep(sandbox)
    return f"The update was rolled back. {outcome}"


def _put_back(sandbox: StoredSandbox) -> Record:
    earlier, failed = sandbox.read_record(sandbox.path(EARLIER_RECORD)), sandbox.record()
    assert earlier
    assert failed
    if failed != earlier:
        control.stop(sandbox)
        spare = sandbox.read_record(f"{sandbox.spare}/sandbox.json")
        if spare and spare["created"] == earlier["created"]:
            _swap_folders(sandbox)
        else:
            _put_record_back(sandbox, earlier, failed)
    control.discard_spare(sandbox)
    return sandbox.record() or earlier


def _put_record_back(sandbox: StoredSandbox, earlier: Record, failed: Record) -> None:
    record = earlier.copy()
    record.pop("earlier_owner", None)
    records.inherit_ids(record, failed)
    if record != earlier:  # The files may have changed owner already, and then they have to change back.
        sandbox.save(record, sandbox.path(EARLIER_RECORD))
    sandbox.forget(_RETURNING)
    os.link(sandbox.path(EARLIER_RECORD), sandbox.path(_RETURNING))
    os.rename(sandbox.path(_RETURNING), sandbox.path("sandbox.json"))
    files.sync_folder(sandbox.folder)
