"""What a sandbox has added to its image, changed in it and deleted from it."""

from __future__ import annotations

import os
import stat
from typing import Any, Iterator, Sequence

from ..._images import catalog, entries
from ..._images.entries import Entry, child_path
from ..._images.tree_reader import is_opaque, open_root, read_tree
from ..._store.store import Store
from ..lifecycle import own_files
from ..lifecycle.stored import StoredSandbox
from ..plan import host_image
from ..plan.filesystem import ENGINE_MARKERS
from ..plan.layout import Layout
from .save import as_seen_inside

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..lifecycle.shapes import Record
    from ..plan.inputs import Image

MAX_PATHS = 50_000
MAX_BYTES = 4 << 20


def list_changes(store: Store, record: Record) -> dict[str, Any]:
    """Sorted paths under "added", "changed" and "deleted", and whether the lists are "truncated" at their limits.

    A folder has changed only if its mode or owner has. A deleted folder stands for all that it held.
    """
    lowers = [os.fsencode(catalog.layer_root(store, layer)) for layer in reversed(record["image"]["layers"])]
    provided = _provided(record["image"], record["spec"]["env"].get("container"))

    def collect() -> dict[str, Any]:
        found: dict[str, list[str]] = {"added": [], "changed": [], "deleted": []}
        upper = read_tree(
            open_root(own_files.upper(StoredSandbox(store, record["name"]))), overlay=True, names_only=True
        )
        size, truncated = 0, False
        members = (as_seen_inside(each, record["ids"]) for each in upper)
        for count, (kind, path) in enumerate(_compare(members, lowers, provided)):
            size += len(path)
            truncated = count >= MAX_PATHS or size > MAX_BYTES
            if truncated:
                break
            found[kind].append(path.decode(errors="backslashreplace"))
        return {**{kind: sorted(paths) for kind, paths in found.items()}, "truncated": truncated}

    return store.as_owner(collect)


def _provided(image: Image, engine: str | None) -> set[bytes]:
    """The paths that a sandbox starts with although no stored layer has them."""
    paths = ["/etc/hostname", "/etc/hosts", "/run/systemd/container"]
    paths += [ENGINE_MARKERS[engine]] if engine in ENGINE_MARKERS else []
    if image["id"] == catalog.HOST:
        layout = Layout()
        host_image.add(layout)
        made = (step["path"] for step in layout.steps if step["do"] in ("folder", "file", "symlink"))
        paths += [path[len(layout.base) :] for path in made if path.startswith(f"{layout.base}/")]
    return {os.fsencode(each) for path in paths for each in (path, os.path.dirname(path))}


class _Folder:
    """A folder of the image, as the layers that are merged there, topmost first. It may be in none."""

    def __init__(self, path: bytes, layers: Sequence[bytes]) -> None:
        self.path, self.layers = path, layers
        self.is_replaced = False
        self.seen: set[bytes] = set()

    def look_up(self, path: bytes) -> tuple[os.stat_result | None, list[bytes]]:
        """What the image has at a path in this folder, and the layers that are merged there."""
        top, merged = None, []
        for layer in self.layers:
            try:
                status = os.lstat(layer + path)
            except OSError:
                continue
            top = top or status
            if not stat.S_ISDIR(status.st_mode):
                break
            merged.append(layer)
            if is_opaque(layer + path):
                break
        return None if top is None or stat.S_ISCHR(top.st_mode) else top, merged

    def hidden(self) -> Iterator[tuple[str, bytes]]:
        """What went when the folder was removed and made anew, which leaves no whiteouts."""
        names = {name for layer in self.layers if self.is_replaced for name in os.listdir(layer + self.path)}
        for path in sorted(child_path(self.path, name) for name in names):
            if path not in self.seen and self.look_up(path)[0]:
                yield "deleted", path


def _compare(upper: Iterator[Entry], lowers: Sequence[bytes], provided: set[bytes]) -> Iterator[tuple[str, bytes]]:
    folders = [_Folder(next(upper).path, lowers)]
    for entry in upper:
        if entry.kind == entries.OPAQUE:
            folders[-1].is_replaced = True
            continue
        while len(folders) > entry.path.count(b"/"):
            yield from folders.pop().hidden()
        parent = folders[-1]
        before, merged = parent.look_up(entry.path)
        if before and parent.is_replaced:
            parent.seen.add(entry.path)
        if entry.kind == entries.FOLDER:
            folders.append(_Folder(entry.path if merged else b"", merged))
            folders[-1].is_replaced = parent.is_replaced
        if entry.kind == entries.WHITEOUT:
            if before or entry.path in provided:
                yield "deleted", entry.path
        elif not before and entry.path in provided:
            if entry.kind != entries.FOLDER:
                yield "changed", entry.path
        elif not before:
            yield "added", entry.path
        elif entry.kind != entries.FOLDER or not _is_same_folder(before, entry):
            yield "changed", entry.path
    while folders:
        yield from folders.pop().hidden()


def _is_same_folder(before: os.stat_result, entry: Entry) -> bool:
    return (before.st_mode, before.st_uid, before.st_gid) == (stat.S_IFDIR | entry.mode, entry.uid, entry.gid)
