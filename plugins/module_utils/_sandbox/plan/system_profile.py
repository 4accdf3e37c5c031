"""What makes a system sandbox feel like a host of its own."""

from __future__ import annotations

import os

from ..._errors import CordonError
from ..._kernel.syscalls import MOUNT_ATTR_NODEV
from ..spec.spec import Spec
from .layout import Layout
from .node_paths import is_within

CONNTRACK_MAX = "/proc/sys/net/netfilter/nf_conntrack_max"
# systemd takes its capabilities for the node's, so it would start these, and they would fail.
_NODE_ONLY_UNITS = (
    *("sys-kernel-config.mount", "sys-kernel-debug.mount", "sys-kernel-tracing.mount", "dev-hugepages.mount"),
    *("systemd-journald-audit.socket", "systemd-modules-load.service", "kmod-static-nodes.service"),
)
_ENGINE_FOLDERS = {
    "docker": "/var/lib/docker",
    "containerd": "/var/lib/containerd",
    "containers": "/var/lib/containers/storage",
}
_LXCFS = "/var/lib/lxcfs"
_LXCFS_FILES = ("/proc/cpuinfo", "/proc/meminfo", "/proc/stat", "/proc/swaps", "/sys/devices/system/cpu/online")


def add(layout: Layout, spec: Spec, folder: str | None) -> None:
    """A clone of the node has no `folder`. It shows the node's modules, container engines and memory as they are."""
    layout.mount("/sys/fs/cgroup", "cgroup2", "nosuid", "nodev", "noexec")
    for device in ("/dev/fuse", "/dev/net/tun"):
        if os.path.exists(device) and os.stat(device).st_mode & 0o006 == 0o006:
            layout.share(device, device, read_only=False, devices=True)
    _add_sysctls(layout, spec)
    if folder is None:
        return
    layout.share_if_present(f"/lib/modules/{os.uname().release}")
    if not spec.read_only:
        _add_engine_folders(layout, spec, folder)
    for unit in _NODE_ONLY_UNITS:
        layout.symlink(f"{layout.base}/etc/systemd/system/{unit}", "/dev/null")
    if os.path.exists(f"{_LXCFS}/proc/meminfo"):
        for path in _LXCFS_FILES:
            layout.share_if_present(_LXCFS + path, path)
    elif {"memory", "cpus"} & dict(spec.limits).keys():
        layout.warnings.append("Without lxcfs, /proc shows the node's memory and CPUs. The limits are still enforced.")


def _add_sysctls(layout: Layout, spec: Spec) -> None:
    """The kernel has one value of these for the whole node, so the sandbox gets files that only remember."""
    files, folders = ["net/netfilter/nf_conntrack_max"], []
    if spec.private_sysctls:
        files += ["net/netfilter/nf_conntrack_buckets", "net/netfilter/nf_conntrack_expect_max"]
        folders += ["abi", "debug", "dev", "fs", "kernel", "vm", "net/core"]

    def present(paths: list[str]) -> list[str]:
        own = (each for each in paths if spec.network != "host" or not each.startswith("net/"))
        return [each for each in own if os.path.exists(f"/proc/sys/{each}")]

    layout.sysctls = {"files": present(files), "folders": present(folders)}


def _add_engine_folders(layout: Layout, spec: Spec, folder: str) -> None:
    """Container engines stack overlays, which cannot lie on the sandbox's own, so they get plain folders."""
    taken = [each.dst for each in spec.volumes] + [each.dst for each in spec.tmpfs]
    for name, destination in _ENGINE_FOLDERS.items():
        if not any(is_within(destination, each) for each in taken):
            path, source = layout.next_path(), os.path.join(os.path.realpath(folder), "engines", name)
            layout.bind(source, path, MOUNT_ATTR_NODEV, destination=destination, create=True)
            layout.mount_staged(path, destination)


def _node_conntrack_max() -> int:
    with open(CONNTRACK_MAX) as stream:
        return int(stream.read())


def raise_node_conntrack_max(wanted: int) -> None:
    try:
        if wanted and _node_conntrack_max() < wanted:
            with open(CONNTRACK_MAX, "w") as stream:
                stream.write(str(wanted))
    except OSError as error:
        cause = f"Cannot raise the node's nf_conntrack_max: {error.strerror}."
        raise CordonError(cause, "That needs root, and the kernel module nf_conntrack.") from error
