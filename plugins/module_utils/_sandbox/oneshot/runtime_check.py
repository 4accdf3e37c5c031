"""Proves that a runtime or a feature works for the calling user, with a real sandbox in a throwaway store."""

from __future__ import annotations

import tempfile
from typing import Any

from ..._errors import CordonError
from ..._networks import catalog
from ..._store.store import Store
from ..command import streams
from . import oneshot

_TIMEOUT = 120


def try_runtime(runtime: str, **wanted: Any) -> None:
    """`wanted` are more options of the sandbox. The networks that it names are made for it."""
    # /tmp may be an overlay itself, which cannot hold the upper folder of another. A tmpfs can.
    store = Store(tempfile.mkdtemp(prefix="cordon-trial-", dir="/dev/shm"))
    try:
        store.prepare()
        for name in wanted.get("networks", ()):
            catalog.declare(store, name, None, check_mode=False)
        # Without a subordinate range only root exists inside. That lack has a check of its own.
        options: dict[str, Any] = {"image": "host", "profile": "strict", "user": "0", "command": ["true"]}
        options.update(wanted, runtime=runtime)
        if store.privileged:
            options["reuse_ids"] = True  # A pool that is full says nothing about the runtime.
        errors = streams.Capture(1000)
        with oneshot.started(store, {**options, "limits": {"nofile": 256}}, _TIMEOUT) as run:
            status = run.pump(b"", streams.Capture(0), errors).status
        if status:
            raise CordonError(f"A trial sandbox on {runtime} ended with status {status}: {errors.text().strip()!r}.")
    finally:
        store.remove_tree(store.root)
