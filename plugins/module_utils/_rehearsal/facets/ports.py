"""The TCP and UDP ports on which something waits."""

from __future__ import annotations

import socket
from typing import TYPE_CHECKING, Iterator

from .. import listeners
from ..inside import common
from .facet import Facet, Reading, row

if TYPE_CHECKING:
    from ..machines import Machine
    from ..shapes import Row


class Ports(Facet):
    key = "ports"

    def read(self, machine: Machine) -> Reading:
        """A UDP port that the kernel chose is a client's."""
        first_chosen = int(common.read("/proc/sys/net/ipv4/ip_local_port_range").split()[0])
        return {
            f"{table[:3]} {f'[{each.address}]' if each.family == socket.AF_INET6 else each.address}:{each.port}": ""
            for table in ("tcp", "tcp6", "udp", "udp6")
            for each in listeners.bound(machine.process, table)
            if table.startswith("tcp") or each.port < first_chosen
        }

    def compare(self, before: Reading, after: Reading, node: Machine) -> Iterator[tuple[str, Row]]:
        """A stand-in holds only some of its service's ports, so those that the node has too are not new."""
        on_node = self.read(node)
        for key in sorted(after.keys() - before.keys() - on_node.keys()):
            yield key, row("opened", key)
        for key in sorted(before.keys() - after.keys()):
            yield key, row("closed", key, danger="nothing listens there any more")
