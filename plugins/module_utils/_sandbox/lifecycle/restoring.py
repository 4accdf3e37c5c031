"""Putting restored files in the place of a stopped sandbox's own.

They may be several folders, so they are first moved into the sandbox's folder all together. From then on the restore
counts as done, and whoever needs the files next finishes it. Each part is named after its inode, which tells it from
the earlier part that it changes places with.
"""

from __future__ import annotations

import os

from ..._kernel import syscalls
from ..._store import files
from .stored import StoredSandbox

WAS_RUNNING = "was-running.json"  # From when a restore stops the sandbox until its next start.
_FOLDER = "restoring"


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
    sandbox.store.discard(folder)
