"""Reading a mount namespace's table."""

from __future__ import annotations

import re

from .._tuples import NamedTuple

OWN = "/proc/self/mountinfo"


class Mount(NamedTuple):
    number: int
    filesystem: str  # Its device numbers.
    root: str  # The folder of the filesystem that it shows.
    path: str
    options: list[str]
    kind: str
    device: str


def read(table: str | int = OWN) -> list[Mount]:
    """A descriptor goes on showing the namespace in which it was opened."""
    mounts = []
    with open(table, errors="surrogateescape", newline="\n", closefd=isinstance(table, str)) as stream:
        stream.seek(0)
        for line in stream:
            own, _, of_filesystem = line.partition(" - ")
            number, _, filesystem, root, path, options = map(_unescaped, own.split(" ")[:6])
            kind, device = map(_unescaped, of_filesystem.split(" ")[:2])
            mounts.append(Mount(int(number), filesystem, root, path, options.split(","), kind, device))
    return mounts


def kinds_on_disks() -> set[str]:
    with open("/proc/filesystems") as stream:
        return {"zfs", *(line.strip() for line in stream if not line.startswith("nodev"))}


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)
