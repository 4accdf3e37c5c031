"""The sysctls that a clone has of its own, which would otherwise start at the kernel's defaults."""

from __future__ import annotations

import glob
import os

from . import common

_PATTERNS = (
    *("net/core/*", "net/ipv[46]/*", "net/netfilter/*", "net/unix/*"),
    *("kernel/shm*", "kernel/msg*", "kernel/sem", "kernel/pid_max", "fs/mqueue/*"),
)
_NOT_THE_NODES = ("net/ipv4/ping_group_range",)


def current(interfaces: list[str]) -> dict[str, str]:
    """Those that can be set, and are no secret."""
    of_links = [f"net/ipv[46]/conf/{glob.escape(name)}/*" for name in ("all", "default", "lo", *interfaces)]
    paths = (path for pattern in (*_PATTERNS, *of_links) for path in sorted(glob.glob(f"/proc/sys/{pattern}")))
    public = (path for path in paths if os.stat(path).st_mode & 0o40204 == 0o204)
    return {key: _value(key) for key in (path[len("/proc/sys/") :] for path in public)}


def _value(key: str) -> str:
    return " ".join(common.read(f"/proc/sys/{key}").split())


def apply(wanted: dict[str, str], interfaces: list[str]) -> None:
    for key in current(interfaces):  # Read anew, since a key for all interfaces sets each one's too.
        if key in wanted and key not in _NOT_THE_NODES and _value(key) != wanted[key]:
            try:
                common.set_sysctl(key, wanted[key])
            except OSError:
                continue
