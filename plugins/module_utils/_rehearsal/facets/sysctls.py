"""The kernel's settings. A clone has some of its own, and copies that only remember of those that are node-wide."""

from __future__ import annotations

import json
import socket
from typing import TYPE_CHECKING, Iterator

from ..inside import common, sysctls
from ..machines import SHIFT, Clone
from .facet import Facet, Reading, row

if TYPE_CHECKING:
    from ..machines import Machine
    from ..shapes import Aspects, Row

_PING = "net/ipv4/ping_group_range"
_MAX_INTERFACES = 100


class Sysctls(Facet):
    key = "sysctls"

    def read(self, machine: Machine) -> Reading:
        def own() -> Reading:
            names = [name for _, name in socket.if_nameindex()]
            return sysctls.current(names[:_MAX_INTERFACES])

        found = machine.within(own)
        if isinstance(machine, Clone):
            if _PING in found:  # The kernel shows group IDs as the node has them.
                found[_PING] = " ".join(str(int(each) % SHIFT) for each in found[_PING].split())
            written = (machine.sandbox.transient("sysctls.json") or {}).items() - machine.birth["sysctls"].items()
            found.update({key.replace(".", "/"): " ".join(value.split()) for key, value in written})
        return found

    def as_booted(self, clone: Clone) -> Reading | None:
        return json.loads(clone.live.text(common.BASELINE)).get("sysctls")

    def compare(self, before: Reading, after: Reading, node: Machine) -> Iterator[tuple[str, Row]]:
        """A key for all interfaces sets each one's too, and a new interface brings keys of its own."""
        for key, each in super().compare(before, after, node):
            parts = key.split("/")
            of_link = parts[2:3] == ["conf"] and parts[3] not in ("all", "default")
            wider = ["/".join([*parts[:3], name, *parts[4:]]) for name in ("all", "default")]
            if not of_link or (key in before and all(before.get(one) == after.get(one) for one in wider)):
                yield key, each

    def aspects(self, key: str, reading: Reading) -> Aspects:
        return {"value": reading.get(key) or _on_node(key)}

    def rows(self, key: str, before: str | None, after: str | None, node: Machine) -> Iterator[Row]:
        on_node = _on_node(key)
        if after is not None and after != on_node:
            yield row("changed", key.replace("/", "."), f"{on_node} -> {after}", before=on_node, after=after)


def _on_node(key: str) -> str:
    return " ".join(common.read(f"/proc/sys/{key}").split())
