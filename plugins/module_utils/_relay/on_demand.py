"""What the relay does only now and then, kept apart because it imports the whole library."""

from __future__ import annotations

import json

from .._keeper import log
from .._kernel import processes
from .._store import program
from .._store.store import Store

_SETTLE_SECONDS = 2


def install(root: str, digest: str, archive: bytes, create: bool) -> bool:
    """Keep the program that the controller sent, and say whether it was kept. Only looking makes no store."""
    store = Store(root)
    if not (store.exists or create):
        return False
    program.install(store, digest, archive)
    return True


def create(root: str, name: str, options: str) -> list[str]:
    """Make a missing sandbox. One that exists is left as it is, stopped or not."""
    from .._sandbox.lifecycle import reconcile
    from .._sandbox.lifecycle.stored import StoredSandbox

    sandbox = StoredSandbox(Store(root), name)
    wanted = reconcile.Wanted("started", json.loads(options), upkeep={"labels": {"cordon.created_by": "connection"}})
    return reconcile.reconcile(sandbox, wanted, only_if_missing=True).warnings


def listing(root: str) -> bytes:
    from .._sandbox.inspect import report

    return json.dumps(report.listing(Store(root))).encode()


def rehearsal(root: str, packed: str) -> bytes:
    import base64
    import zlib

    from .._rehearsal import requests

    return json.dumps(requests.serve(Store(root), json.loads(zlib.decompress(base64.b64decode(packed))))).encode()


def explain_absence(root: str, name: str) -> str:
    from .._sandbox.lifecycle.stored import StoredSandbox
    from .._sandbox.spec.options import CLONE

    store = Store(root)
    sandbox = StoredSandbox(store, name)
    record = sandbox.record()
    if record is None:
        others = ", ".join(store.names("sandboxes")[:10]) or "none"
        return (
            f"The sandbox {name!r} does not exist in {root}, which has: {others}. Create it with cordon.linux.sandbox."
            " If it was made with become, set cordon_node_become: true; if with state_dir, set cordon_state_dir."
        )
    running = sandbox.running()
    if running and not processes.signal_and_wait(running["keeper"], 0, _SETTLE_SECONDS):
        return f"The sandbox {name!r} is not running, or has stopped answering. Set state: restarted to restart it."
    if CLONE in record["options"]:
        from .._rehearsal import machines

        return str(machines.ended(sandbox))
    output = log.read(sandbox.folder)[-300:].decode(errors="replace").strip()
    last_words = f" Its last output was {output!r}." if output else ""
    return (
        f"The sandbox {name!r} is not running: {sandbox.why_stopped()}.{last_words} Start it with cordon.linux.sandbox."
    )
