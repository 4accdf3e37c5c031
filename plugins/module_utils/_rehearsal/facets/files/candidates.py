"""The paths at which a clone may differ from its node. The overlays' upper folders tell, whatever the node's size."""

from __future__ import annotations

import os
import time
from collections import deque
from typing import TYPE_CHECKING, Iterable, Iterator

from ...._keeper.clone import upper_folder
from ...._sandbox.plan.node_paths import is_within
from ... import mounts
from ...trees import Found, Tree

if TYPE_CHECKING:
    from ...._keeper.shapes import NodeMount

MAX_PATHS = 300_000
_OPAQUE, _REDIRECT, _METACOPY = (f"trusted.overlay.{name}" for name in ("opaque", "redirect", "metacopy"))
_SEARCH_SECONDS = 1


class Candidates:
    def __init__(self, node: Tree, clone: Tree, own_files: Tree, cloned: list[NodeMount], ready: float) -> None:
        self._node, self._clone, self._own_files, self._mounts, self._ready = node, clone, own_files, cloned, ready
        self._elsewhere = {
            *mounts.OWN,
            *(each["path"] for each in cloned),
            *(path for each in cloned for path in each["hide"]),
        }
        self.paths: dict[str, bool] = {}  # And for each, whether its bytes are known to be the node's.
        self.same_file: dict[str, str] = {}  # For each other name of a file, the one by which it was changed.
        self.is_complete = False
        self._has_binds = any(each["tree"] != each["path"] for each in cloned)

    def collect(self) -> None:
        for mount in self._mounts:
            upper = os.path.normpath(f"{upper_folder(self._mounts, mount['tree'])}/{mount['within']}")
            if self._own_files.find(upper) and mount["path"] not in mount["hide"]:
                self._walk(mount["path"], upper)
        self.is_complete = len(self.paths) < MAX_PATHS

    def _walk(self, top: str, top_upper: str) -> None:
        pending: deque[tuple[str, str | None]] = deque([(top, top_upper)])  # What is nearest to the top comes first.
        while pending and len(self.paths) < MAX_PATHS:
            path, upper = pending.popleft()
            marks = self._own_files.find(upper) if upper else None
            if marks and not marks.is_folder and marks.status.st_ctime < self._ready:  # The clone's own boot.
                continue
            self.paths[path] = bool(marks and _METACOPY in marks.xattrs and _REDIRECT not in marks.xattrs)
            if upper and marks and _is_merged(marks):
                below: list[tuple[str, str | None]] = [
                    (name, f"{upper}/{name}") for name in self._own_files.names(upper)
                ]
            else:
                below = [(name, None) for name in {*self._node.names(path), *self._clone.names(path)}]
            pending += [
                (child, each) for name, each in below if (child := os.path.join(path, name)) not in self._elsewhere
            ]

    def add_other_names(self, paths: Iterable[str]) -> list[str]:
        """A file with hard links changes under all its names. Return those whose names were not all found in time."""
        linked: dict[tuple[int, int], tuple[int, list[str]]] = {}
        for path in sorted(paths):
            found = self._node.find(path)
            if found and found.is_file and found.status.st_nlink > 1:
                linked.setdefault((found.status.st_dev, found.status.st_ino), (found.status.st_nlink, []))[1].append(
                    path
                )
        wanted = {key: names for key, (count, names) in linked.items() if len(names) < count}
        deadline = time.monotonic() + _SEARCH_SECONDS
        for device, start in {key[0]: names[0] for key, names in wanted.items()}.items():
            for path, inode in _outwards(start, device, deadline):
                names = wanted.get(key := (device, inode))
                if names and path not in names:
                    names.append(path)
                    self.paths.update(dict.fromkeys(self.views(path), False))
                    self.same_file.update(dict.fromkeys(self.views(path), names[0]))
                    if len(names) == linked[key][0]:
                        del wanted[key]
                        if not any(each == device for each, _ in wanted):
                            break
        return [names[0] for names in wanted.values()]

    def views(self, path: str) -> Iterator[str]:
        """A path, and the same file through each bind mount."""
        if not self._has_binds:
            yield path
            return
        holder = max(
            (each for each in self._mounts if is_within(path, each["path"])), key=lambda each: len(each["path"])
        )
        place = os.path.normpath(f"/{holder['within']}/{os.path.relpath(path, holder['path'])}")
        for mount in self._mounts:
            shown = os.path.normpath(f"/{mount['within']}")
            if mount["tree"] == holder["tree"] and is_within(place, shown):
                yield os.path.normpath(os.path.join(mount["path"], os.path.relpath(place, shown)))


def _is_merged(marks: Found) -> bool:
    """Whether a folder still holds all that the node's does, apart from what its upper folder names."""
    return marks.is_folder and _OPAQUE not in marks.xattrs and _REDIRECT not in marks.xattrs


def _outwards(start: str, device: int, deadline: float) -> Iterator[tuple[str, int]]:
    """The paths and inodes of a filesystem, those nearest to `start` first."""
    searched = start
    while searched != "/":
        pending, parent = [os.path.dirname(searched)], os.path.dirname(searched)
        while pending and time.monotonic() < deadline:
            folder = pending.pop()
            try:
                entries = list(os.scandir(folder)) if os.lstat(folder).st_dev == device else []
            except OSError:
                continue
            for entry in entries:
                if not entry.is_dir(follow_symlinks=False):
                    yield entry.path, entry.inode()
                elif entry.path != searched:
                    pending.append(entry.path)
        searched = parent
