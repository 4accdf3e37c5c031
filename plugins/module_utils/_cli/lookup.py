"""Finding the sandbox that a command line names."""

from __future__ import annotations

from .._errors import CordonError
from .._sandbox.lifecycle.stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._sandbox.lifecycle.shapes import Record
    from .._store.store import Store


def named(store: Store, name: str) -> StoredSandbox:
    """Each rehearsal of a host has its own clone, and rehearsal-HOST stands for the newest."""
    sandbox = StoredSandbox(store, name)
    if not name.startswith("rehearsal-") or not store.exists or sandbox.record():
        return sandbox
    from .._rehearsal import clones

    return next(iter(clones.newest_first(store, name)), sandbox)


def record_of(sandbox: StoredSandbox) -> Record:
    record = sandbox.record()
    if record is None:
        raise CordonError(f"There is no sandbox {sandbox.name!r} in {sandbox.store.root}.", "'cordon ps' lists them.")
    return record
