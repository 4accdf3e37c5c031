"""The machine's name, its kernel's modules, and its reboots."""

from __future__ import annotations

import os
import socket
from typing import TYPE_CHECKING, Iterator

from ..inside import common
from ..machines import Clone
from .facet import Facet, Reading, row

if TYPE_CHECKING:
    from ..machines import Machine
    from ..shapes import Aspects, Row

_MAX_COMMANDS = 100


class System(Facet):
    key = "system_settings"

    def read(self, machine: Machine) -> Reading:
        found = {"hostname": machine.within(lambda: os.uname().nodename)}
        if isinstance(machine, Clone):
            found.update(_modules(module_commands(machine)), reboots=str(machine.reboots))
        return found

    def copy(self, node: Machine, clone: Clone) -> None:
        """systemd has taken the name from /etc/hostname, as it would at a real reboot."""
        name = os.uname().nodename
        if not clone.reboots:
            clone.within(lambda: socket.sethostname(name))

    def as_booted(self, clone: Clone) -> Reading:
        return {"hostname": os.uname().nodename, "reboots": "0"}

    def aspects(self, key: str, reading: Reading) -> Aspects:
        if key.startswith("module "):
            return {"state": reading.get(key) or _on_node(key)}
        return super().aspects(key, reading) if key == "hostname" else {}

    def rows(self, key: str, before: str | None, after: str | None, node: Machine) -> Iterator[Row]:
        if key == "reboots":
            yield row("rebooted", "the node", danger="it reboots")
        elif key == "hostname":
            yield from super().rows(key, before, after, node)
        elif after != _on_node(key):
            yield row(str(after), f"kernel {key}", "the command was not run")


def _on_node(key: str) -> str:
    return "loaded" if os.path.exists(f"/sys/module/{key.partition(' ')[2]}") else "unloaded"


def module_commands(clone: Clone) -> list[str]:
    """Those that tasks gave, and that the clone's stand-ins for modprobe and its kin only noted."""
    return clone.files.text(common.MODULES, 1 << 20).splitlines()[:_MAX_COMMANDS]


def _modules(commands: list[str]) -> Reading:
    found = {}
    for program, *words in filter(None, map(str.split, commands)):
        removes = program == "rmmod" or "-r" in words or "--remove" in words
        for word in (each for each in words if not each.startswith("-") and "=" not in each):
            name = os.path.basename(word).partition(".ko")[0].replace("-", "_")
            found[f"module {name}"] = "unloaded" if removes else "loaded"
    return found
