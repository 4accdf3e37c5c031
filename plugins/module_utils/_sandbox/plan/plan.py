"""Turns a spec, and what the node has, into the plan that a keeper carries out."""

from __future__ import annotations

import os
import signal

from ..._errors import CordonError
from ..._host import cgroups, runtimes
from ..._images import catalog
from ..._kernel.syscalls import MOUNT_ATTR_RDONLY
from ..._store.store import Store
from ..._tuples import NamedTuple
from ..spec.grants import Grants
from ..spec.spec import Spec
from ..spec.values import Volume
from . import filesystem, host_image, init, oci, volumes
from .identity import Identity
from .inputs import Inputs
from .layout import ABOVE, Layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._keeper import shapes
    from .inputs import Image

DEFAULT_NOFILE = 65536


class Plan(NamedTuple):
    for_keeper: shapes.KeeperPlan
    program: str  # For messages.
    runtimes: list[str]
    warnings: list[str]
    writable: list[str]
    needs_scope: bool = False  # Of systemd's, even one that ends when its user logs out.


def build(store: Store, inputs: Inputs) -> Plan:
    spec, identity, given = inputs.spec, inputs.identity, inputs.given
    if spec.selinux_label and not os.path.exists("/sys/fs/selinux/enforce"):  # crun would ignore the label.
        raise CordonError("selinux_label is set, and SELinux is not in use on this node.", "Enable it, or drop that.")
    layout = Layout(idmapped=store.privileged)
    own_files = _add_disk(layout, store, inputs)
    application = "application" in spec.traits
    if given.add_root:
        given.add_root(layout, own_files)
    elif application:
        from . import application as app

        _add_overlay(layout, store, inputs, own_files, app.IMAGE)
        app.add(layout, spec, identity)
    elif spec.image == catalog.HOST:
        host_image.add(layout)
    router = None
    if spec.has_router:
        from . import networking

        router = networking.add(layout, store, inputs)
    filesystem.add_names(layout, spec, "root" if application else ABOVE, router)
    filesystem.add_kernel_filesystems(layout, spec, identity)
    if given.shows_as_container:
        filesystem.add_container_marker(layout, spec)
    if "machine" in spec.traits:
        from . import system_profile

        system_profile.add(layout, spec, own_files if given.shows_as_container else None)
    if application or spec.grants != Grants():
        from . import desktop

        desktop.add(layout, spec, identity)
    writable, guard_setuid = volumes.add(layout, store, spec, identity, volumes_of(spec))
    if spec.secrets:
        from . import secrets

        secrets.add(layout, inputs, store.privileged)
    process, boot = _first_process(layout, inputs, guard_setuid)
    if not application and not given.add_root:
        _add_overlay(layout, store, inputs, own_files, "root")
    if spec.read_only and "CAP_SYS_ADMIN" in spec.capabilities:  # It could undo the runtime's own remount.
        layout.restrict("root", MOUNT_ATTR_RDONLY)

    seccomp = inputs.seccomp
    if guard_setuid:
        from ..._policies.setuid import forbid_setuid

        seccomp = forbid_setuid(seccomp)
    config = oci.config(spec, process, layout.mounts, identity.inner, seccomp)
    if spec.network != "host":
        config["linux"]["sysctl"] = {"net.ipv4.ping_group_range": identity.ping_groups}
    outer_config = None
    if spec.runtime == "runsc":
        from . import gvisor

        config, outer_config = gvisor.enclose(config, layout, inputs)
    cgroup = _cgroup(spec, given.background)
    for_keeper: shapes.KeeperPlan = {
        **plainest(layout, identity, config, store.privileged),
        "folder": inputs.folder,
        "attached": inputs.one_shot,
        "outer_config": outer_config,
        "user": spec.user or identity.user or inputs.image["config"].get("User") or "0",
        "first_user": given.first_user,
        "accounts": _accounts(inputs),
        "new_privileges": spec.new_privileges,
        "boot": boot,
        "reboots": "machine" in spec.traits and not inputs.one_shot,
        "stop_signal": _stop_signal(inputs, layout.warnings),
        "stop_timeout": spec.stop_timeout,
        "timeout": inputs.timeout,
        "lifetime": given.lifetime,
        "cgroup": cgroup,
        "network": _network(layout, spec, store.privileged),
        "router": router,
        "listener": _listener(layout, spec, seccomp, guard_setuid),
    }
    program = (command_line(spec, inputs.image) or process["args"])[0]
    candidates = runtimes.candidates(spec.runtime)
    return Plan(for_keeper, program, candidates, layout.warnings, writable, bool(cgroup) or application)


def plainest(layout: Layout, identity: Identity, config: shapes.Oci, privileged: bool) -> shapes.KeeperPlan:
    """One attached command, run as root of the sandbox, with nothing kept in a store."""
    runtime_owner = identity.owner if privileged else [0, 0]
    layout.folder("runtime", mode=0o711, owner=runtime_owner)
    return {
        "id": f"cordon-{os.urandom(6).hex()}",
        "folder": None,
        "attached": True,
        "privileged": privileged,
        "outer_map": identity.outer,
        "owner": identity.owner,
        "runtime_owner": runtime_owner,
        "steps": layout.steps,
        "follow": layout.follow,
        "bus_proxies": layout.bus_proxies,
        "sysctls": layout.sysctls,
        "secrets": layout.secrets,
        "reboots": False,
        "config": config,
        "outer_config": None,
        "user": "0",
        "first_user": "",
        "accounts": {"ids": identity.inner, "added": {}, "groups": not identity.outer.is_single, "writable": None},
        "new_privileges": "never",
        "boot": None,
        "stop_signal": int(signal.SIGTERM),
        "stop_timeout": 10,
        "timeout": None,
        "lifetime": None,
        "cgroup": None,
        "network": None,
        "router": None,
        "listener": None,
    }


def _accounts(inputs: Inputs) -> shapes.Accounts:
    spec, identity = inputs.spec, inputs.identity
    own_users = spec.runtime == "runsc"  # gVisor's have nothing to do with the node's.
    writable = [*(each.dst for each in spec.tmpfs), *(each.dst for each in volumes_of(spec) if not each.read_only)]
    return {
        "ids": None if own_users else identity.inner,
        "added": dict(inputs.given.accounts),
        "groups": own_users or not identity.outer.is_single,
        "writable": writable if spec.read_only else None,
    }


def _add_disk(layout: Layout, store: Store, inputs: Inputs) -> str:
    """Return the folder that will hold whatever the sandbox writes to its own tree."""
    size = int(dict(inputs.spec.limits).get("disk", 0))
    if not size:
        return inputs.folder
    if not store.privileged and not inputs.one_shot:
        raise CordonError(
            "An ordinary user can set limits.disk only for a one-shot run, since only root can mount a disk.",
            "Make the sandbox as root, with become. Or drop the limit, and give the user a quota on the node.",
        )
    from ..._keeper import disk

    layout.steps.append({"do": "disk", "folder": inputs.folder, "memory": 0 if store.privileged else size})
    return os.path.join(inputs.folder, disk.MOUNTED)


def _add_overlay(layout: Layout, store: Store, inputs: Inputs, own_files: str, path: str) -> None:
    layers = filesystem.layer_folders(store, inputs.image, inputs.spec, inputs.identity)
    upper, work = (os.path.join(own_files, name) for name in ("upper", "work"))
    filesystem.add_overlay(layout, path, layers, upper, work, volatile=inputs.one_shot)


def volumes_of(spec: Spec) -> list[Volume]:
    listed = [*spec.volumes, *spec.grants.paths]
    if spec.grants.home:
        home = os.path.expanduser("~")
        listed.append(Volume(home, home, spec.grants.home == "ro"))
    if "application" in spec.traits:
        from . import application

        listed += application.volumes(spec)
    return listed


def command_line(spec: Spec, image: Image) -> list[str]:
    if not spec.use_entrypoint:
        return list(spec.command)
    config = image["config"]
    words = [*(config.get("Entrypoint") or []), *(spec.command or config.get("Cmd") or [])]
    if not words:
        raise CordonError(f"The image {spec.image!r} has no Entrypoint or Cmd.", "Give a command.")
    return words


def _first_process(layout: Layout, inputs: Inputs, guard_setuid: bool) -> tuple[shapes.Oci, shapes.Boot | None]:
    """Also return how to boot systemd in that process's place, if the keeper finds it in the image."""
    spec, config = inputs.spec, inputs.image["config"]
    args, boot = inputs.given.first_command or _first_command(layout, inputs)
    image_env = dict(each.partition("=")[::2] for each in config.get("Env") or [])
    env = {"PATH": oci.PATH, **image_env, **layout.env, **dict(spec.env)}
    capabilities = [each for each in spec.capabilities if not (guard_setuid and each == "CAP_SETFCAP")]
    workdir = spec.workdir or os.path.join("/", config.get("WorkingDir") or "")
    layout.mount_point(os.path.normpath(workdir))
    process = oci.process(args, env, workdir, capabilities, _nofile(spec))
    return {**process, **dict(inputs.given.process)}, boot


def _first_command(layout: Layout, inputs: Inputs) -> tuple[list[str], shapes.Boot | None]:
    spec, command = inputs.spec, command_line(inputs.spec, inputs.image)
    names_init = bool(command) and os.path.basename(command[0]) in ("init", "systemd")
    can_boot = "machine" in spec.traits and spec.image != catalog.HOST
    *before, last = " ".join(command).split() or [""]
    if (
        can_boot
        and not names_init
        and last.endswith(("/init", "/systemd"))
        and (spec.use_entrypoint or before[-1:] == ["exec"])
    ):
        return command, {"args": None, "wrapper": []}  # A script that prepares the way must be PID 1 itself.
    boots = can_boot and (names_init or not command)
    args = command if boots and names_init else init.wrap(layout, command, inputs.one_shot)
    return args, {"args": command[1:], "wrapper": []} if boots else None


def _nofile(spec: Spec) -> int:
    available = oci.available_nofile()
    wanted = int(dict(spec.limits).get("nofile", min(available, DEFAULT_NOFILE)))
    if wanted > available:
        raise CordonError(
            f"limits.nofile is {wanted}, and this user's hard limit on the node is {available}.",
            "Ask for less, or raise the limit in /etc/security/limits.conf.",
        )
    return wanted


def _stop_signal(inputs: Inputs, warnings: list[str]) -> int:
    number = _signal_named(str(inputs.spec.use_entrypoint and inputs.image["config"].get("StopSignal")).upper())
    if inputs.spec.runtime == "runsc" and number > signal.SIGSYS:
        warnings.append(f"runsc cannot send the image's StopSignal, {number}, so SIGTERM will stop this sandbox.")
        return int(signal.SIGTERM)
    return number


def _signal_named(name: str) -> int:
    name, _, offset = (name if name.startswith("SIG") else f"SIG{name}").partition("+")
    if name[3:].isdigit() and 0 < int(name[3:]) <= signal.SIGRTMAX:
        return int(name[3:])
    if name in signal.Signals.__members__:
        return min(signal.Signals[name] + (int(offset) if offset.isdigit() else 0), int(signal.SIGRTMAX))
    return int(signal.SIGTERM)


def _cgroup(spec: Spec, background: bool) -> shapes.Cgroup | None:
    limits = {name: value for name, value in spec.limits if name in cgroups.CONTROLLERS}
    if not limits and "machine" not in spec.traits:
        return None
    return {
        "name": f"cordon-{os.urandom(6).hex()}",
        "limits": limits,
        "delegate": "machine" in spec.traits,
        "background": background,
    }


def _listener(layout: Layout, spec: Spec, seccomp: shapes.Oci | None, guards_setuid: bool) -> shapes.Listener | None:
    if spec.seccomp_mode == "enforce":
        return None
    from . import listening

    return listening.listener(layout, spec.seccomp_mode, seccomp, guards_setuid)


def _network(layout: Layout, spec: Spec, privileged: bool) -> shapes.Network | None:
    if spec.network != "private":
        return None
    helper = runtimes.network_helper()
    if spec.ports and spec.runtime == "runsc" and os.path.basename(helper) == "pasta":
        # It hands local connections to the kernel's network stack, and gVisor listens on its own.
        raise CordonError("pasta cannot publish the ports of a gVisor sandbox.", "Install slirp4netns.")
    if any(each.protocol == "udp" and each.address.startswith("127.") for each in spec.ports):
        layout.warnings.append("A UDP port on loopback receives, but its answers may be lost. Use another address.")
    return {
        "helper": helper,
        "ports": [
            {"address": address, "node_port": on_node, "protocol": protocol, "port": port}
            for address, on_node, protocol, port in spec.ports
        ],
        "privileged_ports": privileged and any(each.node_port < 1024 for each in spec.ports),
    }
