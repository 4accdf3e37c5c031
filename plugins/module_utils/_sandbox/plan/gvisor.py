"""Turns a configuration for runc or crun into one where they only confine runsc, and runsc runs the sandbox."""

from __future__ import annotations

import os

from ..._errors import CordonError
from ..._host import runsc
from ..._keeper.stage import STAGE
from ..._policies import builtin, gvisor
from ..._policies.oci import to_oci
from ..._policies.rules import ALLOW, rule
from ..._store.store import Store
from ..spec.spec import Spec
from . import oci
from .inputs import Inputs
from .layout import Layout, attributes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._keeper.shapes import Oci
    from .layout import Mount

DEBUG_FOLDER = "runsc-debug"
_FILTERS_EXEC_SINCE = 20260330
_KEPT_DEBUG_LOGS = 10
_NOBODY = 65534  # gVisor's kernel runs as this user and group.
_NETWORKS = {"none": "none", "private": "sandbox", "host": "host"}


def enclose(plain: Oci, layout: Layout, inputs: Inputs) -> tuple[Oci, Oci]:
    """Return the configurations for runsc and for the sandbox around it, and add the steps that both need."""
    spec = inputs.spec
    rootless = not all(any(at <= _NOBODY < at + count for at, _, count in rows) for rows in inputs.identity.inner)
    if rootless and _network(spec) == "private":
        raise CordonError(
            "gVisor can give a private or shared network only to a sandbox with a full range of 65,536 IDs.",
            "Give the user one with cordon.linux.subid, or use another network.",
        )
    outer = Layout()
    outer.base = "gvisor/root"
    filters_tasks = _add_runsc(outer, inputs, layout.warnings)
    _add_workspace(outer, layout, inputs)
    flags = [
        *("--root=/state", "--ignore-cgroups", "--overlay2=none", "--directfs=false", "--oci-seccomp"),
        f"--network={_NETWORKS[_network(spec)]}",
        *(["--debug", "--debug-log=/debug/"] if spec.runsc_debug else []),
        *(["--rootless"] if rootless else []),  # runsc then needs no second user.
        *spec.runsc_flags,
    ]
    capabilities = _capabilities(inputs, layout, rootless)
    process = oci.process(["/gvisor/runsc", *flags], {"PATH": "/gvisor"}, "/", capabilities, oci.available_nofile())
    seccomp = to_oci(builtin.gvisor_host_policy(), capabilities)
    confined = spec._replace(read_only=True, new_privileges="never")
    config = oci.config(confined, process, outer.mounts, inputs.identity.inner, seccomp)
    config["root"]["path"] = f"{STAGE}/gvisor/root"
    # The kernel lets runsc mount its own /proc only while it can see one that nothing covers a part of.
    config["linux"].update(maskedPaths=[], readonlyPaths=[])
    inner = _inner_config(plain, layout, filters_tasks, spec.seccomp in builtin.NAMES)
    if _network(spec) == "private":
        _hand_over_network(config, inner, outer)
    if "pids" in dict(spec.limits):
        layout.warnings.append(
            "Under gVisor, limits.pids counts gVisor's own threads too, and reaching it may end the whole sandbox."
        )

    layout.steps += outer.steps
    return inner, config


def _network(spec: Spec) -> str:
    """A member of a network has interfaces to hand over, just as with a private one."""
    return "private" if spec.networks else spec.network


def _hand_over_network(outer_config: Oci, inner_config: Oci, outer: Layout) -> None:
    """Have gVisor's own network stack take over the outer sandbox's interface."""
    inner_config["linux"]["namespaces"].append({"type": "network", "path": "/proc/1/ns/net"})
    # Older releases take a file in there as proof of the node's own network, but newer kernels show it in every one.
    outer_config["linux"]["maskedPaths"] = ["/proc/sys/net/core"]
    outer.mount("/uncovered-proc", "proc", "nosuid", "nodev", "noexec")
    outer_config["mounts"].append(oci.as_oci(outer.mounts[-1]))


def _capabilities(inputs: Inputs, layout: Layout, rootless: bool) -> list[str]:
    """What runsc holds in the outer sandbox's user namespace. It does without any that it asks for beyond these."""
    spec = inputs.spec
    names = ["SETFCAP"] if rootless else []  # To map its own ID, 0, into a namespace below.
    if not inputs.identity.inner.is_single:
        # To make namespaces and empty roots, to become nobody, and for the gofer to read every user's files.
        names += ["SYS_ADMIN", "SYS_CHROOT", "SETUID", "SETGID", "DAC_READ_SEARCH"]
        if not spec.read_only or any(each["type"] == "bind" and not each["read_only"] for each in layout.mounts):
            names += ["CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID"]
        # On the node's network gVisor's kernel stays in this namespace, and Yama may ask it for the right to trace.
        names += {"none": [], "private": ["NET_ADMIN", "NET_RAW"], "host": ["SYS_PTRACE"]}[_network(spec)]
    return [f"CAP_{name}" for name in names]


def _add_runsc(outer: Layout, inputs: Inputs, warnings: list[str]) -> bool:
    """Mount the very file that was verified. Return whether every task will be under the seccomp policy."""
    path, fd = runsc.open_verified(inputs.spec.runsc_path or None, inputs.spec.runsc_checksum or None)
    try:
        status = os.fstat(fd)
        outer.share(path, "/gvisor/runsc", inode=[status.st_dev, status.st_ino])
        outer.share_if_present(os.path.join(os.path.dirname(path), runsc.SIDECARS), f"/gvisor/{runsc.SIDECARS}")
        if unpinned := runsc.unpinned_sidecars(path, inputs.spec.runsc_checksum):
            warnings.append(
                f"The checksum of {path} does not cover the programs that it runs: {', '.join(unpinned)}."
                " cordon.linux.gvisor installs a release with all of them pinned."
            )
        return inputs.one_shot or (runsc.release(f"/proc/{os.getpid()}/fd/{fd}") or 0) >= _FILTERS_EXEC_SINCE
    finally:
        os.close(fd)


def _add_workspace(outer: Layout, layout: Layout, inputs: Inputs) -> None:
    """All that runsc sees: its bundle and state, the sandbox's root and volumes, and a few devices."""
    outer.mount("/proc", "proc", "nosuid", "nodev", "noexec")
    outer.mount("/dev", "tmpfs", "nosuid", "noexec", "mode=755")
    outer.mount("/dev/pts", "devpts", "nosuid", "noexec", "newinstance", "ptmxmode=0666")
    outer.mount("/tmp", "tmpfs", "nosuid", "nodev", "noexec")
    outer.tmpfs("gvisor/bundle")
    outer.tmpfs("gvisor/state", size=16 << 20)
    outer.read_only_view("gvisor/bundle", "gvisor/bundle-view")
    if inputs.spec.read_only:
        outer.restrict("root", attributes(read_only=True))
    staged = {"gvisor/bundle-view": "/bundle", "gvisor/state": "/state", "root": "/rootfs"}
    if any(each["type"] == "bind" for each in layout.mounts):
        staged["mounts"] = "/mounts"
    for path, destination in staged.items():
        outer.folder(outer.base + destination)
        outer.mount_staged(path, destination)
    if inputs.spec.runsc_debug:
        folder = _debug_folder(inputs)
        os.makedirs(folder, exist_ok=True)
        os.chmod(folder, 0o777)  # For whichever ID runsc has. The store keeps everyone else out.
        outer.share(os.path.realpath(folder), "/debug", read_only=False)
        layout.warnings.append(f"runsc's debug log, which holds the values of env, is in {folder}")


def _debug_folder(inputs: Inputs) -> str:
    """A one-shot run's log has to outlive the sandbox's folder. Only those of the latest runs are kept."""
    if not inputs.one_shot:
        return os.path.join(inputs.folder, DEBUG_FOLDER)
    store = Store(os.path.dirname(os.path.dirname(inputs.folder)))
    parent = store.path(DEBUG_FOLDER)
    os.makedirs(parent, 0o700, exist_ok=True)
    with store.lock(DEBUG_FOLDER):
        latest_first = sorted(os.scandir(parent), key=lambda each: -each.stat().st_mtime)
        for entry in latest_first[_KEPT_DEBUG_LOGS - 1 :]:
            store.discard(entry.path)
    return os.path.join(parent, inputs.name)


def _inner_config(config: Oci, layout: Layout, filters_tasks: bool, built_in: bool) -> Oci:
    linux: Oci = {"namespaces": [{"type": name} for name in ("mount", "pid", "uts", "ipc")]}
    if "seccomp" in config["linux"]:
        linux["seccomp"], differences = gvisor.adapt(config["linux"]["seccomp"])
        layout.warnings += differences
        if built_in:  # They deny dmesg to keep the node's log private. Here it reads a fixed text that names gVisor.
            linux["seccomp"]["syscalls"].insert(0, rule(["syslog"], ALLOW))
        if not filters_tasks:
            layout.warnings.append(
                f"This runsc applies the seccomp policy to the sandbox's command, but not to tasks. gVisor's own"
                f" isolation still holds for them. Release {_FILTERS_EXEC_SINCE} and later apply it to both."
            )
    return {
        **config,
        "root": {**config["root"], "path": "/rootfs"},
        "process": {name: value for name, value in config["process"].items() if name != "selinuxLabel"},
        "mounts": [_inner_mount(each) for each in oci.in_order(layout.mounts) if each["type"] != "devpts"],
        "linux": linux,
    }


def _inner_mount(mount: Mount) -> Oci:
    if mount["type"] != "bind":
        return oci.as_oci(mount)
    options = ["rbind", "nosuid", "nodev", "ro" if mount["read_only"] else "rw"]
    return {
        "destination": mount["destination"],
        "type": "bind",
        "source": mount["source"][len(STAGE) :],
        "options": options,
    }
