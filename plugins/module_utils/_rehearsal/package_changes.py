"""The packages that a clone has gained, lost or changed, and the files that they account for."""

from __future__ import annotations

import os
from collections import Counter
from typing import TYPE_CHECKING, TypedDict

from .inside import packages
from .trees import Found, Tree

if TYPE_CHECKING:
    from .inside.shapes import State

_MERGED_INTO_USR = ("bin", "sbin", "lib", "lib32", "lib64", "libx32")
_DATABASE_FILES = ("/var/lib/dpkg/status", "/var/lib/rpm/rpmdb.sqlite", "/usr/lib/sysimage/rpm/rpmdb.sqlite")


class PackageChange(TypedDict):
    name: str
    change: str
    before: str | None
    after: str | None
    files: int


class Packages:
    def __init__(self, before: dict[str, str], state: State, clone: Tree, created: float) -> None:
        self._before, self._after, self._created = before, state["packages"], created
        self._merged = tuple(f"/{name}/" for name in _MERGED_INTO_USR if os.path.islink(f"/{name}"))
        self._gone = self._by_path(packages.files([name for name in before if before[name] != self._after.get(name)]))
        self._brought = self._by_path(state["package_files"])
        self._last_use = max((found.status.st_ctime for found in map(clone.find, _DATABASE_FILES) if found), default=0)
        self._counts: Counter[str] = Counter()

    def _by_path(self, listed: dict[str, list[str]]) -> dict[str, str]:
        return {"/usr" * path.startswith(self._merged) + path: name for name, paths in listed.items() for path in paths}

    def owns(self, path: str) -> bool:
        return path in self._brought or path in self._gone

    def accounts_for(self, path: str, before: Found | None, after: Found | None) -> bool:
        """A package's file has the time of its build. One that a task has edited or touched since is the task's."""
        name = (self._brought if after else self._gone).get(path)
        if not name or (
            after
            and after.is_file
            and (after.status.st_mtime > self._created or after.status.st_ctime > self._last_use)
        ):
            return False
        if after and after.is_folder:  # Other packages list it too, and its times change with all that is put in it.
            return not before
        self._counts[name] += 1
        return True

    def changes(self) -> list[PackageChange]:
        """Call this once every path has been offered to accounts_for()."""
        versions = (
            (name, self._before.get(name), self._after.get(name)) for name in sorted({*self._before, *self._after})
        )
        return [
            {
                "name": name,
                "change": "installed" if not old else "upgraded" if new else "removed",
                "before": old,
                "after": new,
                "files": self._counts[name],
            }
            for name, old, new in versions
            if old != new
        ]
