"""The sockets on which the node's services listen."""

from __future__ import annotations

import os
import socket
import stat
import struct
from typing import TYPE_CHECKING, Iterator, NamedTuple

from .._host import cgroups
from .inside import common

if TYPE_CHECKING:
    from .inside.shapes import Listener

_WAITING = {"tcp": "0A", "udp": "07"}
_UNIX_LISTEN, _STREAM = "00010000", "0001"
_MAX_PROCESSES, _MAX_DESCRIPTORS = 8, 256  # A server opens its listeners early, and its workers share them.


class Bound(NamedTuple):
    family: int
    address: str
    port: int
    inode: str


def bound(process: str, table: str) -> Iterator[Bound]:
    """The sockets of a table, such as tcp6, that wait for anyone. `process` is a folder that has the table in net/."""
    family = socket.AF_INET6 if table.endswith("6") else socket.AF_INET
    for row in (line.split() for line in common.read(f"{process}/net/{table}").splitlines()[1:]):
        if row[3] == _WAITING[table[:3]]:
            words, _, port = row[1].partition(":")
            packed = b"".join(struct.pack("I", int(words[at : at + 8], 16)) for at in range(0, len(words), 8))
            yield Bound(family, socket.inet_ntop(family, packed), int(port, 16), row[9])


def on_node() -> dict[str, Listener]:
    """By the name that a descriptor of each has in /proc."""
    found: dict[str, Listener] = {}
    for table in ("tcp", "tcp6"):
        for each in bound("/proc", table):
            listener: Listener = {
                "family": each.family,
                "address": each.address,
                "port": each.port,
                "mode": 0,
                "owner": [],
            }
            found[f"socket:[{each.inode}]"] = listener
    for row in (line.split(None, 7) for line in common.read("/proc/net/unix").splitlines()[1:]):
        if row[3:5] == [_UNIX_LISTEN, _STREAM] and row[-1].startswith("/") and (path := _file_of(row[7])):
            status = os.stat(path)
            found[f"socket:[{row[6]}]"] = {
                "family": socket.AF_UNIX,
                "address": path,
                "port": 0,
                "mode": status.st_mode & 0o777,
                "owner": [status.st_uid, status.st_gid],
            }
    return found


def _file_of(name: str) -> str:
    """A server may bind a temporary name and then rename it, as HAProxy does. The kernel goes on showing the first."""
    shorter = (name[:at] for at in range(len(name), name.rfind("/"), -1) if name[at : at + 1] in ("", ".", "-", "~"))
    return next((each for each in shorter if os.path.exists(each) and stat.S_ISSOCK(os.stat(each).st_mode)), "")


def of_group(group: str, listeners: dict[str, Listener]) -> list[Listener]:
    held = set()
    for pid in common.read(f"{cgroups.unified_root()}{group}/cgroup.procs").split()[:_MAX_PROCESSES]:
        try:
            descriptors = sorted(os.listdir(f"/proc/{pid}/fd"), key=int)[:_MAX_DESCRIPTORS]
        except OSError:
            continue
        for fd in descriptors:
            try:
                held.add(os.readlink(f"/proc/{pid}/fd/{fd}"))
            except OSError:
                continue
    return [listener for name, listener in listeners.items() if name in held]
