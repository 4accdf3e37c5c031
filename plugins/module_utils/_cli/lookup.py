"""Finding the sandbox that a command line names."""

from __future__ import annotations

from .._errors import CordonError
from .._sandbox.lifecycle.stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._sandbox.lifecycle.shapes import Record


def record_of(sandbox: StoredSandbox) -> Record:
    record = sandbox.record()
    if record is None:
        raise CordonError(f"There is no sandbox {sandbox.name!r} in {sandbox.store.root}.", "'cordon ps' lists them.")
    return record
