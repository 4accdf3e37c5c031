"""A sandbox's cgroups. The keeper makes them itself, because the runtime has no privilege to.

Limits sit on the group, and the processes in a `payload` group below it. A system sandbox owns that one, and its
cgroup namespace hides the rest.
"""

from __future__ import annotations

import os

from .._errors import CordonError
from .._host import cgroups

TYPE_CHECKING = False
if TYPE_CHECKING:
    from . import shapes

_CPU_PERIOD = 100_000
_WEIGHTS = {"cpu.weight": 100, "cpu.shares": 1024, "io.weight": 100}
_SWAP_FILES = ("memory.swap.max", "memory.memsw.limit_in_bytes")
_DELEGATED_FILES = (".", "cgroup.procs", "cgroup.subtree_control", "cgroup.threads")


class Cgroup:
    def __init__(self, wanted: shapes.Cgroup, in_scope: bool) -> None:
        self._wanted, self._in_scope = wanted, in_scope
        self._needed = [cgroups.CONTROLLERS[limit] for limit in wanted["limits"]]
        self._parents = cgroups.parents(self._needed, wanted["delegate"], in_scope)
        self.paths = {key: os.path.join(parent, wanted["name"]) for key, parent in self._parents.items()}
        self._handles: dict[str, int] = {}

    def create(self, owner: list[int]) -> None:
        """Call before leaving the node's mount namespace: afterwards only the handles taken here are writable."""
        try:
            for key, parent in self._parents.items():
                self._handles[key] = os.open(parent, os.O_PATH)
                os.makedirs(self.paths[key], exist_ok=True)
            for name in ("cpuset.cpus", "cpuset.mems") if "cpuset" in self.paths else ():
                _write(f"{self.paths['cpuset']}/{name}", *_words(f"{self._parents['cpuset']}/{name}"))
            if cgroups.UNIFIED in self.paths:
                self._prepare_unified(owner)
        except OSError as error:
            cause = f"Cannot set up the cgroup {error.filename}: {error.strerror}."
            raise CordonError(cause, cgroups.DELEGATION_REMEDY) from error

    def _prepare_unified(self, owner: list[int]) -> None:
        parent, group = self._parents[cgroups.UNIFIED], self.paths[cgroups.UNIFIED]
        if self._in_scope:  # A group that hands controllers down may hold no process.
            os.mkdir(f"{parent}/keeper")
            _write(f"{parent}/keeper/cgroup.procs", 0)
        os.mkdir(f"{group}/payload")
        for folder in (parent, group):
            for controller in {"cpu", "memory", "pids"} & _words(f"{folder}/cgroup.controllers"):
                try:
                    _write(f"{folder}/cgroup.subtree_control", f"+{controller}")
                except OSError:
                    continue  # Only the needed ones matter, and they are checked below.
        for controller in set(self._needed) - set(self.paths) - _words(f"{group}/cgroup.controllers"):
            raise CordonError(f"The {controller} cgroup controller is not delegated.", cgroups.DELEGATION_REMEDY)
        if self._wanted["delegate"] and os.geteuid() == 0:
            _delegate(f"{group}/payload", owner)

    def renew_payload(self, owner: list[int]) -> None:
        """Take away the groups that a system made before its reboot, and the controllers that it handed down."""
        payload = f"{self._path(cgroups.UNIFIED)}/payload"
        cgroups.remove({cgroups.UNIFIED: payload})
        os.mkdir(payload)
        _delegate(payload, owner)

    def _path(self, key: str) -> str:
        return f"/proc/self/fd/{self._handles[key]}/{self._wanted['name']}"

    def _writable_paths(self) -> dict[str, str]:
        return {key: self._path(key) for key in self._handles}

    def join(self, first_pid: int) -> None:
        """Move this process in, as the sandbox's first process or beside it."""
        for key, path in self._writable_paths().items():
            if key == cgroups.UNIFIED:
                path = self._group_for_task(path, first_pid) if first_pid else f"{path}/payload"
            _write(f"{path}/cgroup.procs", 0)

    def _group_for_task(self, group: str, first_pid: int) -> str:
        """If an init inside has arranged groups of its own, the one that it is in."""
        below = cgroups.of_process(first_pid)[cgroups.UNIFIED].partition(f"/{self._wanted['name']}/")[2]
        if below == "payload" and self._wanted["delegate"]:
            below = "payload/tasks"  # A process at the top would keep the init from handing controllers down.
            os.makedirs(f"{group}/{below}", exist_ok=True)
        return f"{group}/{below or 'payload'}"

    def apply_limits(self) -> None:
        if self._wanted["background"]:
            self.give_way(True)
        for limit, value in self._wanted["limits"].items():
            controller = cgroups.CONTROLLERS[limit]
            unified = controller not in self._handles
            group = self._path(cgroups.UNIFIED if unified else controller)
            for name, setting in _settings(limit, value, unified):
                if name in _SWAP_FILES and not os.path.exists(f"{group}/{name}"):
                    _require_no_swap()
                    continue
                try:
                    _write(f"{group}/{name}", setting)
                    if name == "cpu.max" and self._wanted["delegate"]:  # lxcfs reads it there, and looks no higher.
                        _write(f"{group}/payload/{name}", setting)
                except OSError as error:
                    raise CordonError(f"Cannot set limits.{limit} to {value}: {error.strerror}.") from error

    def give_way(self, is_on: bool) -> None:
        """Take a tenth of the usual share of the processors and the disks, whenever others want them too."""
        for group in self._writable_paths().values():
            for name, usual in _WEIGHTS.items():
                if os.path.exists(f"{group}/{name}"):
                    _write(f"{group}/{name}", usual // 10 if is_on else usual)

    def usage(self) -> dict[str, float]:
        return cgroups.usage(self._writable_paths())

    def remove(self) -> None:
        cgroups.remove(self._writable_paths())


def _delegate(group: str, owner: list[int]) -> None:
    for name in _DELEGATED_FILES:
        os.chown(f"{group}/{name}", *owner)


def _settings(limit: str, value: float, unified: bool) -> list[tuple[str, object]]:
    if limit == "pids":
        return [("pids.max", value)]
    if limit == "memory":
        if unified:
            return [("memory.max", value), ("memory.swap.max", 0)]
        return [("memory.limit_in_bytes", value), ("memory.memsw.limit_in_bytes", value)]
    quota = round(value * _CPU_PERIOD)
    if unified:
        return [("cpu.max", f"{quota} {_CPU_PERIOD}")]
    return [("cpu.cfs_period_us", _CPU_PERIOD), ("cpu.cfs_quota_us", quota)]


def _require_no_swap() -> None:
    if os.path.exists("/proc/swaps") and any(word.startswith("/") for word in _words("/proc/swaps")):
        raise CordonError(
            "limits.memory would not hold: this node has swap, and does not account for it.", "Boot with swapaccount=1."
        )


def _write(path: str, value: object) -> None:
    with open(path, "wb", buffering=0) as stream:
        stream.write(str(value).encode())


def _words(path: str) -> set[str]:
    with open(path) as stream:
        return set(stream.read().split())
