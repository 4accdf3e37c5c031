"""What users are told about sandboxes. The values of `secrets` are left out, and so are those of `env`."""

from __future__ import annotations

import os
import time
from typing import Any

from ..._host import cgroups
from ..._keeper import log
from ..._kernel import processes
from ..._store.store import Store
from ..lifecycle import health, membership
from ..lifecycle.stored import StoredSandbox
from ..spec.upkeep import Upkeep

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._keeper.shapes import Health
    from ..lifecycle.shapes import Record, Snapshot

_SHOWN = (
    "command",
    "user",
    "workdir",
    "hostname",
    "volumes",
    "read_only",
    "network",
    "outbound",
    "ports",
    "limits",
    "seccomp",
    "seccomp_mode",
    "capabilities",
)


def describe(sandbox: StoredSandbox, record: Record) -> dict[str, Any]:
    spec, running = record["spec"], sandbox.running()
    started, ended = running or sandbox.last_start(), None if running else sandbox.last_end()
    config = record["image"].get("config", {})
    return {
        "name": sandbox.name,
        "status": "running" if running else "stopped",
        "pid": running["pid"] if running else None,
        **record["upkeep"]._asdict(),
        "healthcheck": health.check_of(record),
        "health": health_shown(health.current(sandbox, record)),
        "image": record["image"]["name"],
        "image_id": record["image"]["id"],
        "image_labels": config.get("Labels", {}),
        "exposed_ports": sorted(config.get("ExposedPorts", {})),
        "profile": spec["profile"],
        "runtime": started["runtime"] if started else spec["runtime"],
        **{name: value for name, value in spec.items() if name in _SHOWN},
        "sysctls": sandbox.transient("sysctls.json") or {},
        "networks": membership.with_addresses(sandbox, record),
        **membership.router_state(sandbox),
        "env_names": sorted(spec["env"]),
        "secret_names": [each["name"] for each in spec["secrets"]],
        "snapshots": [snapshot_shown(each) for each in sandbox.snapshots()],
        "state_dir": sandbox.store.root,
        "created": _timestamp(record["created"]),
        "started": started and _timestamp(started["at"]),
        "ended": ended and _timestamp(ended["at"]),
        "exit_code": ended and ended["exit_code"],
        "oom_killed": bool(ended and ended["oom_killed"]),
    }


def health_shown(state: Health | None) -> dict[str, Any] | None:
    if state is None:
        return None
    shown = {name: value for name, value in state.items() if name not in ("at", "checks")}
    return {**shown, "checked": state["at"] and _timestamp(state["at"])}


def snapshot_shown(snapshot: Snapshot) -> dict[str, Any]:
    return {"name": snapshot["name"], "created": _timestamp(snapshot["created"]), "size": snapshot["size"]}


def listing(store: Store, names: list[str] | None = None, one_shots: bool = False) -> list[dict[str, Any]]:
    """Describe the sandboxes that exist, all of them or those named, with what they are using."""
    found, tree = [], _ProcessTree()
    for sandbox in (StoredSandbox(store, name) for name in names or store.names("sandboxes")):
        record = sandbox.record()
        if record and (one_shots or not sandbox.is_one_shot):
            entry = {**describe(sandbox, record), "usage": {}}
            if entry["pid"]:
                usage = {**tree.usage(entry["pid"]), **cgroups.usage(sandbox.transient("cgroups.json") or {})}
                entry.update(oom_killed=bool(usage.pop("oom_kills", 0)), usage=usage)
            found.append(entry)
    return found


def logs(sandbox: StoredSandbox) -> str:
    return log.read(sandbox.folder).decode(errors="replace")


def difference(before: Record | None, after: Record | None, states: tuple[str, str]) -> dict[str, Any]:
    """Both sides, for --diff."""

    def side(record: Record | None, other: Record | None, state: str, mark: str) -> dict[str, Any]:
        if record is None:
            return {"state": "absent"}
        earlier = (other or record)["spec"]["env"]
        env = {
            name: "(hidden)" if earlier.get(name, value) == value else mark
            for name, value in record["spec"]["env"].items()
        }
        shown: dict[str, Any] = {**record["spec"], "env": env, "image_id": record["image"]["id"], "traits": None}
        contents = {each["name"]: each["content"] for each in (other or record)["spec"]["secrets"]}
        shown["secrets"] = [
            {**each, "content": "(hidden)" if contents.get(each["name"]) in (None, each["content"]) else mark}
            for each in record["spec"]["secrets"]
        ]
        if shown["outbound"] == []:
            shown["outbound"] = "(nothing)"
        if other and other["seccomp"] != record["seccomp"]:
            shown["seccomp_filter"] = mark
        upkeep = zip(Upkeep._fields, record["upkeep"], Upkeep())
        shown.update({name: value for name, value, default in upkeep if value != default}, state=state)
        return {name: value for name, value in shown.items() if value and (name != "grants" or any(value.values()))}

    return {"before": side(before, after, states[0], "(earlier)"), "after": side(after, before, states[1], "(new)")}


def _timestamp(seconds: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


class _ProcessTree:
    """Usage from /proc, for sandboxes that have no cgroup. /proc is read once, however many are asked about."""

    def __init__(self) -> None:
        self._stats: dict[int, list[str]] = {}
        self._children: dict[int, list[int]] = {}

    def _read(self) -> None:
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            if fields := processes.stat_fields(pid):
                self._stats[pid] = fields
                self._children.setdefault(int(fields[1]), []).append(pid)

    def usage(self, first_pid: int) -> dict[str, Any]:
        if not self._stats:
            self._read()
        if first_pid not in self._stats:
            return {}
        # Tasks descend from the keeper, not from the first process.
        family = list(self._children[int(self._stats[first_pid][1])])
        for pid in family:
            family += self._children.pop(pid, [])
        stats = [self._stats[pid] for pid in family]
        return {
            "memory": sum(int(each[21]) for each in stats) * os.sysconf("SC_PAGE_SIZE"),
            "cpu_seconds": sum(int(ticks) for each in stats for ticks in each[11:15]) / os.sysconf("SC_CLK_TCK"),
            "pids": sum(int(each[17]) for each in stats),
        }
