"""A process beside each clone that notes who writes which path. Times cannot tell a task's write from a service's."""

from __future__ import annotations

import _socket
import json
import os
import re
import select
from typing import TYPE_CHECKING, Dict, List

from .._keeper import spawn
from .._keeper.clone import upper_folder
from .._kernel import fanotify, processes, syscalls
from .inside import common

if TYPE_CHECKING:
    from .machines import Clone

# A writer is one of these words, or the first three with a name after them.
SERVICE, DAEMON, SCRIPT = "service ", "daemon ", "script "
INSTALLER, BECOME, TASK, GONE = "installer", "become", "task", "gone"
VOLATILE = ("/run", "/dev/shm")

Written = Dict[str, List[str]]  # The writers of each path. A folder's path ends with a slash.

_SOCKET = "watcher.sock"
_BY_NAME = {
    **dict.fromkeys(("dpkg", "rpm", "dnf", "dnf5", "yum", "zypper"), INSTALLER),
    **dict.fromkeys(("sudo", "su", "doas"), BECOME),
}
_UNIT = re.compile(r"/system\.slice/(?:[^/]+\.slice/)*([^/]+\.service)")
_PACKAGE = re.compile(r"(?:^|\0)DPKG_MAINTSCRIPT_PACKAGE=([^\0]{1,100})")
_MAX_PATHS = 500_000
_MAX_ANCESTORS = 20
_PATIENCE = 60


def start(clone: Clone) -> None:
    """It ends when the clone does. Without it, reports only name no tasks, so a kernel that refuses is no error."""
    try:
        watcher = _Watcher(clone)
    except OSError:
        return
    if child := os.fork():
        os.waitpid(child, 0)
        return
    try:
        os.setsid()
        if not os.fork():
            watcher.serve()
    finally:
        os._exit(0)


def take(clone: Clone) -> Written | None:
    """What was written since the last call. None if that is not known."""
    asking = _socket.socket(_socket.AF_UNIX)
    try:
        asking.settimeout(_PATIENCE)
        asking.connect(_address(clone))
        return json.loads(b"".join(iter(lambda: asking.recv(1 << 20), b"")))
    except (OSError, ValueError):
        return None
    finally:
        asking.close()


def _address(clone: Clone) -> str:
    return f"/proc/self/fd/{os.open(clone.sandbox.folder, os.O_PATH)}/{_SOCKET}"  # An address holds only 108 bytes.


class _Queue:
    """Events in their order. A writer that has gone is a script if one installer wrote before and after it."""

    def __init__(self) -> None:
        self._installer, self._script = 0, SCRIPT
        self._unnamed: dict[str, None] = {}

    def named(self, pid: int, path: str, writer: str) -> list[tuple[str, str]]:
        """The paths whose writers are now known."""
        if writer == GONE and self._installer and len(self._unnamed) < _MAX_PATHS:
            self._unnamed[path] = None
            return []
        if writer.startswith(SCRIPT):
            self._script = writer
        if writer != INSTALLER:
            return [(path, writer)]
        earlier = self.rest(self._script if pid == self._installer else GONE)
        self._installer, self._script = pid, SCRIPT
        return [*earlier, (path, writer)]

    def rest(self, writer: str = GONE) -> list[tuple[str, str]]:
        paths, self._unnamed, self._installer = self._unnamed, {}, 0
        return [(each, writer) for each in paths]


class _Watcher:
    """Only the overlays tell of writes on every kernel, and only the disk beneath them can tell of names."""

    def __init__(self, clone: Clone) -> None:
        self._writes, self._entries = fanotify.Writes(), fanotify.Entries(clone.disk)
        trees = [each["path"] for each in clone.mounts if each["tree"] == each["path"]]
        for tree, path in [*((clone.files, each) for each in trees), *((clone.live, each) for each in VOLATILE)]:
            handle = tree.handle(path)
            if handle is not None:
                self._writes.watch(handle)
        self._places = {upper_folder(clone.mounts, path): path for path in trees}
        self._init, self._keeper = clone.pid, syscalls.pidfd_open(clone.keeper_pid)
        self._cgroup = _cgroup_of(clone.pid).rpartition("/init.scope")[0]
        self._written: dict[str, set[str]] = {}
        self._writers: dict[int, str] = {}
        self._queues = _Queue(), _Queue()
        self._is_whole = True
        clone.sandbox.forget(_SOCKET)
        self._listener = _socket.socket(_socket.AF_UNIX)
        self._listener.bind(_address(clone))
        self._listener.listen()

    def serve(self) -> None:
        sources = [self._keeper, self._listener.fileno(), self._writes.fd, self._entries.fd]
        spawn.close_others([*sources, self._entries.filesystem])
        os.chdir("/")
        os.nice(-5)  # A writer that has gone can no longer be named.
        while self._keeper not in (ready := select.select(sources, [], [])[0]):
            self._collect()
            if self._listener.fileno() in ready:
                self._answer()

    def _answer(self) -> None:
        for _ in range(1000):  # More than the kernel's queues hold, and still an end while something writes on.
            if not self._collect():
                break
        for place, writer in (each for queue in self._queues for each in queue.rest()):
            self._written.setdefault(place, set()).add(writer)
        written = {path: sorted(writers) for path, writers in self._written.items()}
        with open(self._listener._accept()[0], "wb", 0) as stream:  # type: ignore[attr-defined]
            try:
                stream.write(json.dumps(written if self._is_whole else None).encode())
            except OSError:
                return
        self._written, self._writers, self._is_whole = {}, {}, True

    def _collect(self) -> bool:
        """Return whether there may be more."""
        writes, entries = self._writes.read(), self._entries.read()
        placed = [each._replace(path=self._in_clone(each.path)) for each in entries or []]
        for pid in {each.pid for each in (*(writes or []), *placed)}:
            self._writers[pid] = self._name(pid) or self._writers.get(pid, GONE)
        for events, queue in zip((writes or [], placed), self._queues):
            for pid, path, is_folder in events:
                if not pid or len(self._written) >= _MAX_PATHS:
                    self._is_whole = False
                elif path:
                    for place, writer in queue.named(pid, f"{path}/" if is_folder else path, self._writers[pid]):
                        self._written.setdefault(place, set()).add(writer)
        return writes is not None or entries is not None

    def _in_clone(self, path: str) -> str:
        parts = path[len(self._entries.top) + 1 :].split("/")
        place = self._places.get("/".join(parts[:2]))
        return os.path.join(place, *parts[2:]) if place else ""

    def _name(self, pid: int) -> str:
        """Empty if the process has gone, or is going."""
        group = _cgroup_of(pid)
        if self._cgroup and (unit := _UNIT.match(group[len(self._cgroup) :])):
            return SERVICE + unit[1]
        environment, name = (common.read(f"/proc/{pid}/{each}") for each in ("environ", "comm"))
        if daemon := not self._cgroup and self._daemon_of(pid):
            return DAEMON + daemon
        if package := _PACKAGE.search(environment):
            return SCRIPT + package[1]
        return _BY_NAME.get(name.strip(), TASK if environment else "")

    def _daemon_of(self, pid: int) -> str:
        """Without systemd: the PID inside of its ancestor that the first process has adopted."""
        for _ in range(_MAX_ANCESTORS):
            parent = int((processes.stat_fields(pid) or ["", "0"])[1])
            if parent == self._init:
                return "".join(re.findall(r"(?m)^NSpid:.*\s(\d+)$", common.read(f"/proc/{pid}/status")))
            pid = parent
        return ""


def _cgroup_of(pid: int) -> str:
    return f"\n{common.read(f'/proc/{pid}/cgroup')}".partition("\n0::")[2].partition("\n")[0]
