"""What a report needs of a file as one task left it, since a later task may change it again."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING, Iterable

from ... import watcher
from . import noise

if TYPE_CHECKING:
    from ...machines import Clone, Machine
    from ...shapes import Task

MAX_TEXT = 256 * 1024
_PACKAGED = "packaged.json"
_MAX_PACKAGED = 8 * 1024 * 1024
_MAX_SECRET_LINES = 200_000
_SHORTEST_SECRET = 4
_PACKAGE_MODULES = ("apt", "dnf", "dnf5", "yum", "zypper", "package")


def digest(line: str) -> str:
    return hashlib.sha256(line.strip().encode(errors="backslashreplace")).hexdigest()[:16]


def new_lines(node: Machine, clone: Clone, written: watcher.Written | None) -> list[str] | None:
    """The digests of the lines that were added, by which they are known even in a copy. None if that cannot be told."""
    found: set[str] = set()
    for path in (each for each in written or () if not noise.is_package_record(each)):
        old, new = (each.live.read(path, MAX_TEXT) for each in (node, clone))
        if b"\0" not in new:
            added = set(new.splitlines()) - set(old.splitlines())
            found.update(digest(decoded(line)) for line in added if len(line.strip()) >= _SHORTEST_SECRET)
        if len(found) > _MAX_SECRET_LINES:
            return None
    return None if written is None else sorted(found)


def decoded(text: bytes) -> str:
    return text.decode(errors="backslashreplace")


def is_for_a_package(writer: str, tasks: Iterable[Task]) -> bool:
    """All that a module for packages starts works for a package, even a process too brief to be named."""
    actions = [each["action"] for each in tasks]
    by_module = bool(actions) and all(each in _PACKAGE_MODULES for each in actions)
    return writer.startswith((watcher.INSTALLER, watcher.SCRIPT)) or (
        by_module and writer in (watcher.TASK, watcher.GONE)
    )


def keep_packaged(clone: Clone, written: watcher.Written, tasks: list[Task]) -> None:
    """Keep the configuration that packages brought, so that a later edit shows as an edit and not as a new file."""
    kept = packaged(clone)
    room = _MAX_PACKAGED - sum(len(text) for text, _ in kept.values())
    for path, writers in written.items():
        if path.startswith("/etc/") and all(is_for_a_package(each, tasks) for each in writers):
            found, content = clone.files.find(path), clone.files.read(path, MAX_TEXT + 1)
            if found and found.is_file and len(content) <= min(MAX_TEXT, room) and b"\0" not in content:
                kept[path] = (decoded(content), found.status.st_mode)
                room -= len(content)
    clone.sandbox.note(_PACKAGED, kept)


def packaged(clone: Clone) -> dict[str, tuple[str, int]]:
    """The text and the mode of each."""
    return clone.sandbox.transient(_PACKAGED) or {}
