"""What the node tells its clone. Import this only under TYPE_CHECKING."""

from __future__ import annotations

from typing import TypedDict


class Interface(TypedDict):
    name: str
    mac: str
    mtu: int
    addresses: list[list[str]]  # Each as the arguments of `ip address add`.


class RunEntry(TypedDict):
    path: str
    mode: int
    owner: list[int]
    content: str | None  # None is a folder.


class Listener(TypedDict):
    family: int
    address: str
    port: int
    mode: int  # This and the owner are those of a Unix socket's file.
    owner: list[int]


class Unit(TypedDict):
    running: bool  # As opposed to active with no process.
    owns_bus_name: bool
    listeners: list[Listener]
    program: str  # The name of its main process.
    cues: list[str]  # The names and paths by which a task shows that it needs the real service. None for an agent.


class Node(TypedDict):
    """node.json"""

    created: float
    launcher: list[str]  # What runs this program.
    init: str  # The name of PID 1.
    interfaces: list[Interface]
    routes: list[list[str]]  # Each as the arguments of `ip route add`.
    nameservers: list[str]
    uplink: dict[str, str]  # The clone's real address, gateway and nameserver.
    hosts_line: str
    run: list[RunEntry]
    sysctls: dict[str, str]
    units: dict[str, Unit]  # The active ones.
    ssh: dict[str, str]  # The client, server and port of the controller's login. Empty if it did not use SSH.
    sshd_commands: list[list[str]]
    start: list[str]  # The services to start for real.
