"""Snapshots: copies of a sandbox's own files, which lie in its folder. Callers hold its lock."""

from __future__ import annotations

import os
import time
from contextlib import ExitStack, closing

from ..._errors import CordonError, describe
from ..._keeper.client import Keeper, NotRunningError
from ..._kernel import processes, syscalls
from ..._store import files
from ..plan import identity, reown
from . import control, own_files, records, restart_policy, restoring
from .stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._keeper.shapes import Owner
    from .shapes import Record, Snapshot

_ENDING_SECONDS = 10


def take(sandbox: StoredSandbox, record: Record, name: str) -> Snapshot:
    """One that has this name already stays until the new one is whole."""
    store, path = sandbox.store, _path(sandbox, name)
    restoring.finish(sandbox)
    try:
        with store.scratch() as scratch:
            copy = f"{scratch}/copy"
            os.mkdir(copy, 0o700)
            with ExitStack() as stack:
                _pause(sandbox, stack)
                store.as_owner(lambda: own_files.copy_out(sandbox, copy))
            size = store.as_owner(lambda: own_files.disk_usage(copy))
            snapshot: Snapshot = {"name": name, "created": time.time(), "size": size, "owner": _owner(record)}
            files.write_record(f"{copy}/snapshot.json", snapshot, durable=False)
            os.makedirs(os.path.dirname(path), 0o700, exist_ok=True)
            own_files.sync(copy)
            (syscalls.exchange if os.path.isdir(path) else os.rename)(copy, path)
            files.sync_folder(os.path.dirname(path))
    except (CordonError, OSError) as error:
        raise CordonError(f"Cannot take the snapshot: {describe(error)}", "The sandbox is as it was.") from None
    return snapshot


def restore(sandbox: StoredSandbox, record: Record, snapshot: Snapshot) -> list[str]:
    """A running sandbox is stopped only once the copy is ready, and then started again. Return warnings."""
    store, owner = sandbox.store, _owner(record)
    restoring.finish(sandbox)

    def copy(parts: str) -> None:
        own_files.copy_in(sandbox, _path(sandbox, snapshot["name"]), parts)
        if snapshot["owner"] != owner:
            reown.change_root(f"{parts}/upper", snapshot["owner"], owner)
        own_files.sync(parts)

    with store.scratch() as scratch:
        try:
            own_files.require_room(sandbox, record, afresh=True)
            os.mkdir(f"{scratch}/parts", 0o700)
            store.as_owner(lambda: copy(f"{scratch}/parts"))
            if sandbox.running() or restart_policy.is_due(sandbox):
                records.prepare(sandbox, records.as_of_today(sandbox, record))  # Finds most of what would keep it down.
                sandbox.note(restoring.WAS_RUNNING, {})
        except (CordonError, OSError) as error:
            raise CordonError(f"Cannot restore the snapshot: {describe(error)}", "The sandbox is as it was.") from None
        control.stop(sandbox)
        store.as_owner(lambda: restoring.commit(sandbox, f"{scratch}/parts"))
    restoring.finish(sandbox)
    if not os.path.exists(sandbox.path(restoring.WAS_RUNNING)):
        return []
    try:
        return control.start_as_recorded(sandbox, record)
    except (CordonError, OSError) as error:
        raise CordonError(f"The files are restored, but the sandbox did not start again: {describe(error)}") from None


def remove(sandbox: StoredSandbox, name: str) -> None:
    sandbox.store.discard(_path(sandbox, name))


def _path(sandbox: StoredSandbox, name: str) -> str:
    return sandbox.path(f"snapshots/{name}")


def _pause(sandbox: StoredSandbox, stack: ExitStack) -> None:
    running = sandbox.running()
    try:
        if running:
            stack.enter_context(closing(Keeper(sandbox.folder).pause()))
    except NotRunningError:
        if running and not processes.signal_and_wait(running["keeper"], 0, _ENDING_SECONDS):
            raise CordonError("The sandbox does not answer, so it cannot be paused.", "Restart it.") from None


def _owner(record: Record) -> Owner:
    """Who the root of its files is on disk."""
    id_map = records.stored_map(record)
    assert id_map
    return record.get("earlier_owner") or identity.root_of(id_map)
