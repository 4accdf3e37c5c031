"""The sysctls that a clone has of its own, which would otherwise start at the kernel's defaults."""

from __future__ import annotations

import glob
import os

from . import common

_PATTERNS = (
    *("net/core/*", "net/ipv[46]/*", "net/ipv[46]/conf/all/*", "net/ipv[46]/conf/default/*", "net/unix/*"),
    *("kernel/shm*", "kernel/msg*", "kernel/sem", "kernel/pid_max", "fs/mqueue/*"),
)
_NOT_THE_NODES = ("net/ipv4/ping_group_range",)


def current() -> dict[str, str]:
    """Those that can be set, and are no secret."""
    paths = (path for pattern in _PATTERNS for path in sorted(glob.glob(f"/proc/sys/{pattern}")))
    public = (path for path in paths if os.stat(path).st_mode & 0o40204 == 0o204)
    return {path[len("/proc/sys/") :]: " ".join(common.read(path).split()) for path in public}


def apply(wanted: dict[str, str]) -> None:
    for key, value in current().items():
        if wanted.get(key, value) != value and key not in _NOT_THE_NODES:
            try:
                with open(f"/proc/sys/{key}", "w") as stream:
                    stream.write(wanted[key])
            except OSError:
                continue
