"""A spec as an OCI runtime configuration."""

from __future__ import annotations

import resource

from ..._keeper.stage import STAGE
from ..._store.ids import IdMap
from ..spec.spec import Spec

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._keeper.shapes import Oci
    from ..._store.ids import IdRows
    from .layout import Mount

PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
MASKED = [
    *(f"/proc/{name}" for name in ("acpi", "asound", "interrupts", "kallsyms", "kcore", "key-users", "keys")),
    *(f"/proc/{name}" for name in ("latency_stats", "sched_debug", "scsi", "timer_list", "timer_stats")),
    "/sys/devices/virtual/powercap",
    "/sys/firmware",
]
READ_ONLY = [f"/proc/{name}" for name in ("bus", "fs", "irq", "sys", "sysrq-trigger")]


def available_nofile() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[1]


def process(args: list[str], env: dict[str, str], workdir: str, capabilities: list[str], nofile: int) -> Oci:
    return {
        "terminal": False,
        "user": {"uid": 0, "gid": 0},
        "args": args,
        "env": [f"{name}={value}" for name, value in env.items()],
        "cwd": workdir,
        "capabilities": {"bounding": capabilities, "effective": capabilities, "permitted": capabilities},
        "rlimits": [{"type": "RLIMIT_NOFILE", "soft": nofile, "hard": nofile}],
        "noNewPrivileges": True,
    }


def config(spec: Spec, first_process: Oci, mounts: list[Mount], ids: IdMap, seccomp: Oci | None) -> Oci:
    shared = {"network": spec.network == "host", "ipc": spec.grants.ipc}
    namespaces = [name for name in ("user", "mount", "pid", "uts", "ipc", "network", "cgroup") if not shared.get(name)]
    machine = "machine" in spec.traits
    label = {"selinuxLabel": spec.selinux_label} if spec.selinux_label else {}
    return {
        "ociVersion": "1.0.2",
        "hostname": spec.hostname,
        "root": {"path": f"{STAGE}/root", "readonly": spec.read_only},
        "process": {**first_process, "noNewPrivileges": spec.new_privileges != "always", **label},
        "mounts": [as_oci(each) for each in in_order(mounts)],
        "linux": {
            "namespaces": [{"type": name} for name in namespaces],
            "uidMappings": _mappings(ids.uids),
            "gidMappings": _mappings(ids.gids),
            # A system sandbox could unmount these. The kernel refuses it the node's files there anyway.
            "maskedPaths": [each for each in MASKED if not (machine and each.startswith("/proc/"))],
            "readonlyPaths": [] if machine else READ_ONLY,
            **({"seccomp": seccomp} if seccomp else {}),
        },
    }


def as_oci(mount: Mount) -> Oci:
    return {key: value for key, value in mount.items() if key != "read_only"}


def in_order(mounts: list[Mount]) -> list[Mount]:
    """Parents before what lies in them. Of two mounts on one path, the later stays on top."""
    return sorted(mounts, key=lambda each: each["destination"].count("/"))


def _mappings(rows: IdRows) -> list[dict[str, int]]:
    return [{"containerID": inside, "hostID": outside, "size": count} for inside, outside, count in rows]
