"""Putting restored files in the place of a stopped sandbox's own.

They may be several folders, so they are first moved into the sandbox's folder all together. From then on the restore
counts as done, and whoever needs the files next finishes it. Each part is named after its inode, which tells it from
the earlier part that it changes places with.
"""

from __future__ import annotations

import fcntl
import os
import select

from ..._keeper import spawn
from ..._kernel import syscalls
from ..._store import files
from ..._store.store import Store
from .stored import StoredSandbox

WAS_RUNNING = "was-running.json"  # From when a restore stops the sandbox until its next start.
_FOLDER = "restoring"
_PATIENCE = 0.25


def commit(sandbox: StoredSandbox, parts: str) -> None:
    """`parts` is a folder of the store that has the new files, which are on disk already."""
    for name in os.listdir(parts):
        os.rename(f"{parts}/{name}", f"{parts}/{name}@{os.lstat(f'{parts}/{name}').st_ino}")
    files.sync_folder(parts)
    os.rename(parts, sandbox.path(_FOLDER))
    files.sync_folder(sandbox.folder)


def finish(sandbox: StoredSandbox) -> None:
    folder = sandbox.path(_FOLDER)
    if not os.path.isdir(folder):
        return

    def swap() -> None:
        for entry in os.listdir(folder):
            path, (name, _, inode) = f"{folder}/{entry}", entry.partition("@")
            if os.lstat(path).st_ino == int(inode):
                (syscalls.exchange if os.path.lexists(sandbox.path(name)) else os.rename)(path, sandbox.path(name))

    sandbox.store.as_owner(swap)  # Moving a folder takes the right to write in it.
    files.sync_folder(sandbox.folder)
    _discard(sandbox.store, folder)


def _discard(store: Store, folder: str) -> None:
    """Deleting many files can take far longer than copying them did. So a process of its own does that."""
    discarded = store.path("tmp", os.urandom(8).hex())
    os.rename(folder, discarded)
    ended, held = os.pipe()
    child = os.fork()
    if child == 0:
        try:
            os.setsid()
            null = os.open(os.devnull, os.O_RDWR)
            spawn.keep_only([null, null, null, held])
            fcntl.flock(os.open(discarded, os.O_RDONLY), fcntl.LOCK_EX)  # Prune takes what a killed one leaves.
            if os.fork() == 0:
                store.remove_tree(discarded)
        finally:
            os._exit(0)
    os.close(held)
    os.waitpid(child, 0)
    select.select([ended], [], [], _PATIENCE)
    os.close(ended)
