"""Turns a spec, and what the node has, into the plan that a keeper carries out."""

from __future__ import annotations

import os
import resource
import signal

from .._errors import CordonError
from .._host import cgroups, runtimes
from .._images import catalog
from .._kernel.syscalls import MOUNT_ATTR_RDONLY
from .._store.store import Store
from .._tuples import NamedTuple
from . import filesystem, host_image, init, oci, volumes
from .grants import Grants
from .identity import Identity
from .layout import ABOVE, Layout
from .spec import Spec
from .values import Volume

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

DEFAULT_NOFILE = 65536


class Request(NamedTuple):
    name: str
    spec: Spec
    image: dict[str, Any]
    seccomp: dict[str, Any] | None
    identity: Identity
    folder: str  # Holds upper and work, and the keeper's files.
    one_shot: bool = False


class Plan(NamedTuple):
    for_keeper: dict[str, Any]
    program: str  # For messages.
    runtimes: list[str]
    warnings: list[str]
    writable: list[str]


def build(store: Store, request: Request) -> Plan:
    spec, identity = request.spec, request.identity
    if spec.selinux_label and not os.path.exists("/sys/fs/selinux/enforce"):  # crun would ignore the label.
        raise CordonError("selinux_label is set, and SELinux is not in use on this node.", "Enable it, or drop that.")
    layout = Layout(idmapped=store.privileged)
    application = "application" in spec.traits
    if application:
        from . import application as app

        _add_overlay(layout, store, request, app.IMAGE)
        app.add(layout, spec, identity)
    elif spec.image == catalog.HOST:
        host_image.add(layout)
    filesystem.add_names(layout, spec, "root" if application else ABOVE)
    filesystem.add_kernel_filesystems(layout, spec, identity)
    if "machine" in spec.traits:
        from . import machine

        machine.add(layout, spec, request.folder)
    if application or spec.grants != Grants():
        from . import desktop

        desktop.add(layout, spec, identity)
    writable, guard_setuid = volumes.add(layout, store, spec, identity, _volumes(spec))
    process, boot = _first_process(layout, request, guard_setuid)
    if not application:
        _add_overlay(layout, store, request, "root")
    if spec.read_only and "CAP_SYS_ADMIN" in spec.capabilities:  # It could undo the runtime's own remount.
        layout.step("restrict", path="root", attributes=MOUNT_ATTR_RDONLY)

    seccomp = request.seccomp
    if guard_setuid:
        from .._policies.setuid import forbid_setuid

        seccomp = forbid_setuid(seccomp)
    config = oci.config(spec, process, layout.mounts, identity.inner, seccomp)
    for_keeper = {
        **for_keeper_from(layout, identity, config, store.privileged),
        "folder": request.folder,
        "attached": request.one_shot,
        "user": spec.user or identity.user or request.image["config"].get("User") or "0",
        "new_privileges": spec.new_privileges,
        "boot": boot,
        "stop_signal": _stop_signal(request.image["config"] if spec.use_entrypoint else {}),
        "stop_timeout": spec.stop_timeout,
        "cgroup": _cgroup(spec),
        "network": _network(layout, spec, store.privileged),
    }
    if spec.read_only:
        for_keeper["accounts"]["writable"] = [each.dst for each in spec.tmpfs] + [
            each.dst for each in _volumes(spec) if not each.read_only
        ]
    if spec.runtime == "runsc":
        from . import gvisor

        gvisor.enclose(for_keeper, layout, request)
    program = (command_line(spec, request.image) or process["args"])[0]
    return Plan(for_keeper, program, runtimes.candidates(spec.runtime), layout.warnings, writable)


def for_keeper_from(layout: Layout, identity: Identity, config: dict[str, Any], privileged: bool) -> dict[str, Any]:
    """The plainest plan: one attached command, run as root of the sandbox, with nothing kept in a store."""
    runtime_owner = identity.owner if privileged else [0, 0]
    layout.step("folder", path="runtime", mode=0o711, owner=runtime_owner)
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
        "covers": layout.covers,
        "config": config,
        "user": "0",
        "accounts": {**identity.inner._asdict(), "groups": not identity.outer.is_single, "writable": None},
        "set_home": True,
        "new_privileges": "never",
        "boot": None,
        "stop_signal": int(signal.SIGTERM),
        "stop_timeout": 10,
        "cgroup": None,
        "network": None,
        "gvisor": None,
    }


def _add_overlay(layout: Layout, store: Store, request: Request, path: str) -> None:
    layers = filesystem.layer_folders(store, request.image, request.spec, request.identity)
    upper, work = (os.path.join(request.folder, name) for name in ("upper", "work"))
    filesystem.add_overlay(layout, path, layers, upper, work, volatile=request.one_shot)


def _volumes(spec: Spec) -> list[Volume]:
    listed = [*spec.volumes, *spec.grants.paths]
    if spec.grants.home:
        home = os.path.expanduser("~")
        listed.append(Volume(home, home, spec.grants.home == "ro"))
    if "application" in spec.traits:
        from . import application

        listed += application.volumes(spec)
    return listed


def command_line(spec: Spec, image: dict[str, Any]) -> list[str]:
    if not spec.use_entrypoint:
        return list(spec.command)
    config = image["config"]
    words = [*(config.get("Entrypoint") or []), *(spec.command or config.get("Cmd") or [])]
    if not words:
        raise CordonError(f"The image {spec.image!r} has no Entrypoint or Cmd.", "Give a command.")
    return words


def _first_process(
    layout: Layout, request: Request, guard_setuid: bool
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """Also return how to boot systemd in that process's place, if the keeper finds it in the image."""
    spec, config = request.spec, request.image["config"]
    command = command_line(spec, request.image)
    names_init = bool(command) and os.path.basename(command[0]) in ("init", "systemd")
    boots = "machine" in spec.traits and spec.image != catalog.HOST and (names_init or not command)
    args = command if boots and names_init else init.wrap(layout, command, request.one_shot)
    image_env = dict(each.partition("=")[::2] for each in config.get("Env") or [])
    env = {"PATH": oci.PATH, **image_env, **layout.env, **dict(spec.env)}
    capabilities = [each for each in spec.capabilities if not (guard_setuid and each == "CAP_SETFCAP")]
    workdir = spec.workdir or os.path.join("/", config.get("WorkingDir") or "")
    layout.step("place", path=layout.base + os.path.normpath(workdir), is_folder=True)
    return oci.process(args, env, workdir, capabilities, _nofile(spec)), {"args": command[1:]} if boots else None


def available_nofile() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[1]


def _nofile(spec: Spec) -> int:
    available = available_nofile()
    wanted = int(dict(spec.limits).get("nofile", min(available, DEFAULT_NOFILE)))
    if wanted > available:
        raise CordonError(
            f"limits.nofile is {wanted}, and this user's hard limit on the node is {available}.",
            "Ask for less, or raise the limit in /etc/security/limits.conf.",
        )
    return wanted


def _stop_signal(config: dict[str, Any]) -> int:
    name = str(config.get("StopSignal") or "").upper()
    name, _, offset = (name if name.startswith("SIG") else f"SIG{name}").partition("+")
    if name[3:].isdigit() and 0 < int(name[3:]) <= signal.SIGRTMAX:
        return int(name[3:])
    if name in signal.Signals.__members__:
        return min(signal.Signals[name] + (int(offset) if offset.isdigit() else 0), int(signal.SIGRTMAX))
    return int(signal.SIGTERM)


def _cgroup(spec: Spec) -> dict[str, Any] | None:
    limits = {name: value for name, value in spec.limits if name in cgroups.CONTROLLERS}
    if not limits and "machine" not in spec.traits:
        return None
    return {"name": f"cordon-{os.urandom(6).hex()}", "limits": limits, "delegate": "machine" in spec.traits}


def _network(layout: Layout, spec: Spec, privileged: bool) -> dict[str, Any] | None:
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
        "ports": [each._asdict() for each in spec.ports],
        "privileged_ports": privileged and any(each.node_port < 1024 for each in spec.ports),
    }
