"""The `grants` option: what of the node's desktop and files a sandbox may reach."""

from __future__ import annotations

import re

from ..._errors import CordonError
from ..._tuples import NamedTuple
from . import values

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Bus(NamedTuple):
    address: str = ""
    own: tuple[str, ...] = ()
    talk: tuple[str, ...] = ()
    see: tuple[str, ...] = ()


class Grants(NamedTuple):
    home: str = ""  # "ro" or "rw"
    paths: tuple[values.Volume, ...] = ()
    network: bool = False
    ipc: bool = False
    writable_app: bool = False
    writable_usr: bool = False
    wayland: bool | str = False  # True takes the display from the environment.
    x11: bool | str = False
    pulseaudio: bool = False
    dconf: bool = False
    dri: bool = False
    session_bus: Bus | bool | None = None  # None leaves it to the profile.
    system_bus: Bus | bool | None = None


def parse(given: object) -> Grants:
    """Take a dict, or a list of names and dicts."""
    merged: dict[str, Any] = {}
    for item in given if isinstance(given, list) else given.split(",") if isinstance(given, str) else [given]:
        merged.update(item if isinstance(item, dict) else {str(item).strip(): True})
    for name in set(merged) - set(Grants._fields):
        hint = values.suggestion(str(name), list(Grants._fields))
        raise CordonError(f"{name!r} is not a grant.", hint or f"The grants are {', '.join(Grants._fields)}.")
    return Grants(**{name: _value(name, value) for name, value in merged.items()})


def _value(name: str, value: Any) -> Any:
    what = f"grants.{name}"
    if name == "home":
        return value if value in ("ro", "rw") else "rw" if values.boolean(what, value) else ""
    if name == "paths":
        return tuple(sorted(_path(what, each) for each in _as_list(value)))
    if name == "x11" and re.fullmatch(r":\d+(\.\d+)?", str(value)):
        return value
    if name == "wayland" and re.fullmatch(r"wayland-[\w.-]+|/.+", str(value)):
        return value
    if name.endswith("_bus"):
        return _bus(what, value) if isinstance(value, dict) else values.boolean(what, value) and Bus()
    return values.boolean(what, value)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _path(what: str, value: object) -> values.Volume:
    path = values.text(what, value)
    source = values.node_path(what, re.sub(":r[ow]$", "", path))
    return values.Volume(values.mount_point(what, source), source, path.endswith(":ro"))


def _bus(what: str, rules: dict[str, Any]) -> Bus:
    for key in set(rules) - set(Bus._fields):
        raise CordonError(f"{what} has the key {key!r}.", f"Its keys are {', '.join(Bus._fields)}.")
    names = {key: tuple(sorted({str(each) for each in _as_list(rules.get(key, []))})) for key in Bus._fields[1:]}
    for name in (each for listed in names.values() for each in listed):
        if not is_bus_name(name[:-2] if name.endswith(".*") else name):
            raise CordonError(
                f"{name!r} in {what} is not a bus name.", "Write one like org.example.App, or org.example.*."
            )
    address = values.text(f"{what}.address", rules.get("address", ""))
    if address and not address.startswith("unix:"):
        raise CordonError(f"{what}.address is {address!r}.", "Write it like unix:path=/run/user/1000/bus.")
    return Bus(address, **names)


def is_bus_name(name: str) -> bool:
    return len(name) < 254 and bool(re.fullmatch(r"[A-Za-z_][\w-]*(\.[A-Za-z_-][\w-]*)+", name, re.ASCII))
