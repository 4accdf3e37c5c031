"""The calls that seccomp denied during a command."""

from __future__ import annotations

import os

_DENIED = "seccomp-denied"  # As in _keeper/tally.py, which only a sandbox with a listener should pay for importing.


def since(root: str, name: str, began: int) -> str:
    """A line for the user, which is empty if there is nothing to tell."""
    if not os.path.exists(f"{root}/sandboxes/{name}/{_DENIED}"):
        return ""
    from .._sandbox.lifecycle import seccomp_calls
    from .._sandbox.lifecycle.stored import StoredSandbox
    from .._store.store import Store

    return seccomp_calls.explanation(StoredSandbox(Store(root), name), began)
