"""Mounts the sockets and devices of the node's desktop that a sandbox was granted."""

from __future__ import annotations

import os
import re
import stat

from ..._errors import CordonError
from ..._keeper.stage import STAGE
from ..._kernel import processes
from ..spec.grants import Bus, is_bus_name
from ..spec.spec import Spec
from . import node_paths
from .identity import Identity
from .layout import Layout

_SYSTEM_BUS = "/run/dbus/system_bus_socket"
_BUSES = "/run/cordon/bus"


def add(layout: Layout, spec: Spec, identity: Identity) -> None:
    granted = spec.grants
    inside = f"/run/user/{identity.user.partition(':')[0] or 0}"
    if "application" in spec.traits or granted.wayland or granted.pulseaudio or granted.dconf:
        layout.folder(layout.base + inside, mode=0o700)
        layout.env["XDG_RUNTIME_DIR"] = inside
    if granted.x11:
        _add_x11(layout, granted.x11 if isinstance(granted.x11, str) else os.environ.get("DISPLAY", ""))
    if granted.wayland:
        name = granted.wayland if isinstance(granted.wayland, str) else os.environ.get("WAYLAND_DISPLAY", "wayland-0")
        _share_socket(layout, "wayland", os.path.join(_runtime_folder(), name), f"{inside}/wayland-0")
        layout.env["WAYLAND_DISPLAY"] = "wayland-0"
    if granted.pulseaudio:
        _share_socket(layout, "pulseaudio", f"{_runtime_folder()}/pulse/native", f"{inside}/pulse/native")
        layout.env["PULSE_SERVER"] = f"unix:{inside}/pulse/native"
        if layout.idmapped:  # The server does not know the sandbox's own IDs.
            _add_secret(layout, "PULSE_COOKIE", "/etc/pulse-cookie", _read("~/.config/pulse/cookie"))
    if granted.dconf:
        source = _require("dconf", f"{_runtime_folder()}/dconf")
        idmapped = layout.idmapped and node_paths.is_shielded(source, [source])
        layout.share(source, f"{inside}/dconf", read_only=False, idmap="wanted" if idmapped else "")
    if granted.dri:
        layout.share(_require("dri", "/dev/dri"), "/dev/dri", devices=True)
    _add_buses(layout, spec)


def _runtime_folder() -> str:
    return os.environ.get("XDG_RUNTIME_DIR") or f"/run/user/{os.geteuid()}"


def _require(grant: str, path: str) -> str:
    if not os.path.exists(path):
        raise CordonError(
            f"grants.{grant} needs {path!r}, which the node does not have.",
            "Start the user's desktop session first, and give the task its environment, or drop the grant.",
        )
    return os.path.realpath(path)


def _share_socket(layout: Layout, grant: str, path: str, destination: str) -> None:
    """Anyone can write to some of these folders, so a link there must not lead the sandbox to another file."""
    source = os.path.join(_require(grant, os.path.dirname(path)), os.path.basename(path))
    _require(grant, source)
    mode = os.lstat(source).st_mode
    if not stat.S_ISSOCK(mode):
        raise CordonError(f"grants.{grant} needs a socket, and {path!r} is not one.", "Name the display's own socket.")
    layout.share(source, destination, idmap="wanted" if layout.idmapped and not mode & stat.S_IWOTH else "")


def _add_x11(layout: Layout, display: str) -> None:
    match = re.fullmatch(r"(?:unix)?:(\d+)(\.\d+)?", display)
    if not match:
        raise CordonError("grants.x11 needs a local display, and DISPLAY names none.", 'Name it, as in x11: ":0".')
    socket = f"/tmp/.X11-unix/X{match[1]}"
    _share_socket(layout, "x11", socket, socket)
    layout.env["DISPLAY"] = display
    cookies = _cookies_for(match[1], _read(os.environ.get("XAUTHORITY") or "~/.Xauthority"))
    _add_secret(layout, "XAUTHORITY", "/etc/Xauthority", cookies)


def _read(path: str) -> bytes:
    """A sandbox that had the home may have left a link or a FIFO in the file's place."""
    try:
        with open(os.open(os.path.expanduser(path), os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as stream:
            return stream.read(1 << 20) or b""
    except OSError:
        return b""


def _add_secret(layout: Layout, variable: str, path: str, content: bytes) -> None:
    if content:
        layout.file(layout.base + path, os.fsdecode(content), mode=0o600)
        layout.env[variable] = path


def _cookies_for(display: str, data: bytes) -> bytes:
    """The entries of an Xauthority file for one local display, made valid under any hostname."""
    local, wild = b"\x01\x00", b"\xff\xff"
    kept, at = b"", 0
    while at < len(data):
        family, fields, at = data[at : at + 2], [], at + 2
        for _ in ("address", "display", "method", "secret"):
            end = at + 2 + int.from_bytes(data[at : at + 2], "big")
            fields.append(data[at:end])
            at = end
        is_ours = family == wild or (family == local and fields[0][2:] == os.fsencode(os.uname().nodename))
        if is_ours and fields[1][2:] in (b"", display.encode()):
            kept += wild + b"".join(fields)
    return kept


def _add_buses(layout: Layout, spec: Spec) -> None:
    proxy = processes.find_program("xdg-dbus-proxy")
    session, system = spec.grants.session_bus, spec.grants.system_bus
    if session is None and "application" in spec.traits and _session_address():
        if proxy:
            session = Bus()
        else:
            layout.warnings.append("The sandbox has no session bus, because xdg-dbus-proxy is not installed.")
    buses = {name: bus for name, bus in (("session", session), ("system", system)) if isinstance(bus, Bus)}
    if not buses:
        return
    if not proxy:
        raise CordonError("A bus grant needs xdg-dbus-proxy, which is not installed.", "Install it.")
    layout.tmpfs("bus")
    layout.folder("bus", mode=0o777)  # For the proxy. The sandbox's view of it is read-only.
    layout.read_only_view("bus", "bus-view")
    layout.folder(layout.base + _BUSES)
    layout.mount_staged("bus-view", _BUSES)
    for name, bus in buses.items():
        address = bus.address or (_session_address() if name == "session" else _system_address())
        if not address:
            remedy = f"Start it, or give its address in grants.{name}_bus.address."
            raise CordonError(f"grants.{name}_bus needs a {name} bus, and the node shows none.", remedy)
        own = [*bus.own, *([f"{spec.app_id}.*"] if name == "session" and is_bus_name(spec.app_id) else [])]
        rules = [
            f"--{rule}={each}" for rule, names in (("own", own), ("talk", bus.talk), ("see", bus.see)) for each in names
        ]
        layout.bus_proxies.append([proxy, address, f"{STAGE}/bus/{name}", "--filter", *rules])
        layout.env[f"DBUS_{name.upper()}_BUS_ADDRESS"] = f"unix:path={_BUSES}/{name}"


def _session_address() -> str:
    return _local_address("DBUS_SESSION_BUS_ADDRESS", f"{_runtime_folder()}/bus")


def _system_address() -> str:
    return _local_address("DBUS_SYSTEM_BUS_ADDRESS", _SYSTEM_BUS)


def _local_address(variable: str, usual_socket: str) -> str:
    address = os.environ.get(variable, "")
    if address.startswith("unix:"):
        return address
    return f"unix:path={usual_socket}" if os.path.exists(usual_socket) else ""
