"""What a clone must be told of the running node, since it is not in the node's files."""

from __future__ import annotations

import glob
import json
import os
import re
import socket
import stat
import time
from typing import TYPE_CHECKING, Any

from .._errors import CordonError
from .._networks import addresses, node_facts
from . import listeners
from .facets.services import of_init_scripts
from .inside import common, services, sysctls, units
from .trees import Tree

if TYPE_CHECKING:
    from .inside.shapes import Interface, Node, RunEntry, Unit

_MAX_INTERFACES, _MAX_ROUTES = 64, 1000
_NOT_IN_RUN = ("systemd", "udev", "user", "credentials", "log", "netns", "cordon", "docker", "containerd", "sudo")
_AGENT = re.compile(
    "agent|puppet|chef|salt|cfengine|consul|nomad|kubelet|k3s|docker|containerd|podman|snapd|libvirt|tailscale|runner"
    "|jenkins|telegraf|beat|fluent|vector|promtail|ossec|wazuh|osquery|falcon|bacula|cron|^systemd-|Network|syslog"
)
_INTERPRETER = re.compile(r"(python|java|node|ruby|perl|bash|busybox|master)[\d.]*")
_NEVER_STARTED = ("cron", "crond", "anacron", "atd", "networking", "udev")


def describe(launcher: list[str], start: list[str], environment: dict[str, str]) -> Node:
    has_systemd = services.has_systemd()
    running = [] if has_systemd else sorted(set(of_init_scripts(Tree("/"))) - set(_NEVER_STARTED))
    if not common.find("ip"):
        raise CordonError("A rehearsal needs ip on the node.", "Prepare it with host_features: [rehearsal].")
    interfaces, login = _interfaces(), environment.get("SSH_CONNECTION", "").split()
    return {
        "created": time.time(),
        "launcher": launcher,
        "init": common.read("/proc/1/comm").strip(),
        "interfaces": interfaces,
        "routes": _routes("-4", "0.0.0.0/0") + _routes("-6", "::/0"),
        "nameservers": re.findall(r"(?m)^nameserver\s+([0-9.]+)\s", common.read("/etc/resolv.conf") + "\n")
        or ["127.0.0.1"],
        "uplink": {
            "address": f"{addresses.PRIVATE}.100",
            "gateway": f"{addresses.PRIVATE}.2",
            "nameserver": addresses.NAMESERVER,
        },
        "hosts_line": _hosts_line(),
        "run": _run_entries(),
        "sysctls": sysctls.current([each["name"] for each in interfaces]),
        "units": _units() if has_systemd else {},
        "ssh": {"client": login[0], "server": login[2], "port": login[3]} if len(login) == 4 else {},
        "sshd_commands": _sshd_commands(),
        "start": list(dict.fromkeys([*running, *start])),
    }


def _ip(*arguments: str) -> Any:
    return json.loads(common.run("ip", "-json", *arguments).stdout or "[]")


def _interfaces() -> list[Interface]:
    def arguments(address: Any) -> list[str]:
        optional = [word for key in ("broadcast", "label", "scope") if key in address for word in (key, address[key])]
        return [f"{address['local']}/{address['prefixlen']}", *optional, *["nodad"] * (address["family"] == "inet6")]

    links = [each for each in _ip("address") if each["ifname"] != "lo"]
    links.sort(key=lambda each: all(address["scope"] != "global" for address in each["addr_info"]))
    return [
        {
            "name": each["ifname"],
            "mac": each.get("address", "0"),
            "mtu": each["mtu"],
            "addresses": list(map(arguments, each["addr_info"])),
        }
        for each in links[:_MAX_INTERFACES]
    ]


def _routes(family: str, everything: str) -> list[list[str]]:
    words = {"gateway": "via", "dev": "dev", "prefsrc": "src", "metric": "metric"}
    return [
        [
            everything if route["dst"] == "default" else route["dst"],
            *(word for key in words if key in route for word in (words[key], str(route[key]))),
            *(["onlink"] if "gateway" in route and family == "-4" else []),
        ]
        for route in ({**each, **each.get("nexthops", [{}])[0]} for each in _ip(family, "route", "show")[:_MAX_ROUTES])
        if route.get("protocol") != "kernel" and "dev" in route
    ]


def _hosts_line() -> str:
    """A node may know its own full name only from DNS, which the clone cannot ask."""
    name = os.uname().nodename
    if name.lower() in dict(node_facts.hosts()):
        return ""
    try:
        full, _, (address, *_) = socket.gethostbyaddr(name)
    except OSError:
        return ""
    return f"{address} {full} {name}  # Only in the rehearsal\n"


def _run_entries() -> list[RunEntry]:
    """The folders that services expect there, and the file that /etc/resolv.conf may point to."""
    tops = [path for path in sorted(glob.glob("/run/*")) if os.path.basename(path) not in _NOT_IN_RUN]
    below = [
        path for top in tops if not os.path.islink(top) for path in sorted(glob.glob(f"{glob.escape(top)}/*"))[:100]
    ]
    resolver, entries = os.path.realpath("/etc/resolv.conf"), []
    for path in (*tops, *below, *[resolver] * resolver.startswith("/run/")):
        try:
            status = os.lstat(path)
        except OSError:
            continue
        if stat.S_ISDIR(status.st_mode) or path == resolver:
            entry: RunEntry = {
                "path": path,
                "mode": stat.S_IMODE(status.st_mode),
                "owner": [status.st_uid, status.st_gid],
                "content": common.read(path) if path == resolver else None,
            }
            entries.append(entry)
    return entries


def _units() -> dict[str, Unit]:
    patterns = [f"*.{kind}" for kind in ("service", "socket", "target", "timer", "path")]
    shown = services.of_systemd("ActiveState,SubState,Type,ControlGroup,MainPID", *patterns)
    sockets = listeners.on_node()
    found: dict[str, Unit] = {}
    for name, each in ((name, each) for name, each in shown.items() if each["ActiveState"] == "active"):
        process = f"/proc/{each.get('MainPID')}"
        unit: Unit = {
            "running": each["SubState"] == "running",
            "owns_bus_name": each.get("Type") == "dbus",
            "listeners": listeners.of_group(each["ControlGroup"], sockets) if each.get("ControlGroup") else [],
            "program": common.read(f"{process}/comm").strip(),
            "cues": [],
        }
        found[name] = {**unit, "cues": cues(name, unit, common.read(f"{process}/cmdline"))}
    return found


def cues(name: str, unit: Unit, command_line: str) -> list[str]:
    """Only a server has any. What listens nowhere, or manages the node, acts by itself and must stay a stand-in."""
    if not (name.endswith(".service") and unit["listeners"]) or _AGENT.search(name) or units.PLUMBING.fullmatch(name):
        return []
    stem = re.split("[@.]", name)[0]
    names = {stem, re.sub(r"[\d.]*(-server|-fpm)?$", "", stem), unit["program"]}
    names = {each for each in names if len(each) > 2 and not _INTERPRETER.fullmatch(each)}
    paths = {*(f"/etc/{each}" for each in names), *re.findall(r"/etc/[^/\0\s]+", command_line)}
    return sorted({*names, *paths, *(each["address"] for each in unit["listeners"] if each["address"].startswith("/"))})


def _sshd_commands() -> list[list[str]]:
    """sshd shows its command in its title."""
    titles = (common.read(f"{each}/cmdline").replace("\0", " ") for each in glob.glob("/proc/[0-9]*"))
    matches = (re.match(r"sshd: (/\S+/sshd(?: .*?)?) \[listener\]", each) for each in titles)
    program = common.find("sshd")
    return [words for each in matches if each and (words := each[1].split())[0] == program]
