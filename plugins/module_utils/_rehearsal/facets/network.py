"""Interfaces, addresses, routes and the like. inside/network.py gives a clone the node's."""

from __future__ import annotations

import json
import re
from typing import TYPE_CHECKING

from ..inside import common
from .facet import Facet, Reading

if TYPE_CHECKING:
    from ..machines import Machine
    from ..shapes import Aspects

_OWN = re.compile(r"dport 1-65534|\bproto (kernel|ra)\b|\btable local\b")
_PASSING = re.compile(r" (linkdown|pref \w+|expires \S+|refcnt \d+)")


class Network(Facet):
    key = "network_settings"

    def read(self, machine: Machine) -> Reading:
        found: Reading = {}
        for link in json.loads(machine.tool("ip", "-json", "address")):
            name = link["ifname"]
            words = ["up" if "UP" in link["flags"] else "down", f"mtu {link['mtu']}"]
            words += ["promiscuous"] if "PROMISC" in link["flags"] else []
            words += [f"{key} {link[key]}" for key in ("master", "address") if key in link]
            found[f"interface {name}"] = ", ".join(words)
            for each in link["addr_info"]:
                if each["scope"] != "link" or each["family"] == "inet":
                    found[f"address {each['local']}/{each['prefixlen']} on {name}"] = ""
        listings = [
            ("route", machine.tool("ip", "-oneline", "route", "show", "table", "all")),
            ("rule", machine.tool("ip", "-4", "rule")),
            ("IPv6 rule", machine.tool("ip", "-6", "rule") if common.read("/proc/net/if_inet6") else ""),
            ("neighbour", machine.tool("ip", "neighbour", "show", "nud", "permanent")),
            ("traffic control", machine.tool("tc", "qdisc", "show") if common.find("tc") else ""),
        ]
        for kind, text in listings:
            lines = (_PASSING.sub("", " ".join(line.split())) for line in text.splitlines() if "noqueue" not in line)
            found.update({f"{kind} {line}": "" for line in lines if not _OWN.search(line)})
        found.update({f"namespace {name}": "" for name in machine.live.names("/run/netns")})
        return found

    def aspects(self, key: str, reading: Reading) -> Aspects:
        """A new interface gets a random MAC address."""
        return {name: value.partition(", address ")[0] for name, value in super().aspects(key, reading).items()}
