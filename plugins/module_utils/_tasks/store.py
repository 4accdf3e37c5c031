"""The store, as a module that writes to it needs it."""

from __future__ import annotations

import base64

from .._store import program
from .._store.store import Store
from .module import Module


def writable_store(module: Module) -> Store:
    """Open the store, creating it and updating its node program. In check mode, only open it."""
    store = Store(module.params["state_dir"])
    digest, archive = module.from_action["_program_digest"], module.from_action["_program_archive"]
    if module.check_mode:
        return store
    if digest and not program.is_current(store, digest):
        if not archive:
            module.exit_json(program_needed=True)
        program.install(store, digest, base64.b64decode(archive))
    store.prepare()
    return store
