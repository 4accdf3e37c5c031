"""Giving root's files to another ID, for gVisor sandboxes in which the store's owner has none.

An ordinary user cannot make idmapped mounts, so this is done on disk.
"""

from __future__ import annotations

import os
import stat

from ..._errors import CordonError
from ..._images import catalog
from ..._kernel import processes
from ..._store.store import Store

_CAPABILITIES = "security.capability"


def layer_for(store: Store, layer_id: str, owner: list[int]) -> str:
    """A copy of a layer whose root is `owner`. It lies in the layer's folder, so it goes when the layer does."""
    original = catalog.layer_root(store, layer_id)
    path = "{}-as-{}-{}".format(original, *owner)
    with store.lock("layer-copy", layer_id[:100]):
        if not os.path.isdir(path):
            with store.scratch() as scratch:
                store.as_owner(lambda: _copy(original, f"{scratch}/copy", path, owner))
    return path


def _copy(original: str, partial: str, path: str, owner: list[int]) -> None:
    copy = [processes.find_program("cp") or "/bin/cp", "-a", "--preserve=xattr", "--reflink=auto", "--"]
    status, output = processes.run_program([*copy, original, partial])
    if status:
        raise CordonError(f"Cannot copy a layer for gVisor: {output[:500]}")
    change_root(partial, [0, 0], owner)
    processes.run_program([processes.find_program("sync") or "/bin/sync", "--file-system", partial])
    os.rename(partial, path)


def change_root(tree: str, old: list[int], new: list[int]) -> None:
    """Run this in Store.as_owner, on a tree that nothing else is using. Running it again finishes it."""
    os.chdir(tree)  # Moving through the tree takes no stack and no descriptors, however deep a sandbox has made it.
    _change_owner(".", os.lstat("."), old, new)
    pending = [os.listdir()]
    while pending:
        if not pending[-1]:
            pending.pop()
            os.chdir("..")
            continue
        name = pending[-1].pop()
        status = os.lstat(name)
        _change_owner(name, status, old, new)
        if stat.S_ISDIR(status.st_mode):
            os.chdir(name)
            pending.append(os.listdir())


def _change_owner(path: str, status: os.stat_result, old: list[int], new: list[int]) -> None:
    """chown clears the set-ID bits and the capabilities of a file, so put them back."""
    mode, earlier = status.st_mode, [status.st_uid, status.st_gid]
    owner = [to if was == since else was for was, since, to in zip(earlier, old, new)]
    if owner == earlier:
        return
    is_file = stat.S_ISREG(mode)
    capabilities = os.getxattr(path, _CAPABILITIES) if is_file and _CAPABILITIES in os.listxattr(path) else None
    os.chown(path, *owner, follow_symlinks=False)
    if is_file and mode & (stat.S_ISUID | stat.S_ISGID):
        os.chmod(path, stat.S_IMODE(mode))
    if capabilities:
        os.setxattr(path, _CAPABILITIES, capabilities)
