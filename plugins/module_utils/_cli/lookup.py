"""Finding the sandbox that a command line names."""

from __future__ import annotations

from typing import Any

from .._errors import CordonError
from .._sandbox.lifecycle.stored import StoredSandbox


def record_of(sandbox: StoredSandbox) -> dict[str, Any]:
    record = sandbox.record()
    if record is None:
        raise CordonError(f"There is no sandbox {sandbox.name!r} in {sandbox.store.root}.", "'cordon ps' lists them.")
    return record
