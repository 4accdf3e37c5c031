"""Gives the clone the node's interfaces, addresses and routes, and nothing else that a play could notice or break.

Their far ends are in one more namespace, which passes for the node's neighbours and holds the real way out.
"""

from __future__ import annotations

import ctypes
import os
from contextlib import contextmanager

from . import common

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

    from .shapes import Node

PEERS = "peers"  # The device through which other clones are reached.
_FAR_SIDE = "cordon"
_CLONE_NEWNET = 0x40000000
_SETTINGS = {"ip_forward": 1, "conf/all/proxy_arp": 1, "conf/all/rp_filter": 0, "conf/default/rp_filter": 0}
# With these, /etc/resolv.conf can stay the node's, and an address that a cloud maps to the node leads to the clone.
_RULES = """\
table ip far_side {{
    chain arriving {{
        type nat hook prerouting priority -100;
        iifname "end*" {nameservers} meta l4proto {{ tcp, udp }} th dport 53 dnat to {nameserver}
        iifname "{peers}" ip daddr != {{ {own} }} dnat to {first}
    }}
    chain leaving {{
        type nat hook postrouting priority 100;
        oifname "uplink" snat to {address}
    }}
}}
"""


def mirror(node: Node) -> None:
    _require("ip", "-batch", "-", stdin=f"netns add {_FAR_SIDE}\nlink set eth0 netns {_FAR_SIDE} name uplink\n")
    # One that the kernel refuses is passed over.
    common.run("ip", "-force", "-batch", "-", stdin=_lines(_likeness(node)))
    common.run("ip", "-6", "rule", "add", "priority", "100", "dport", "1-65534", "unreachable")  # It is all IPv4.
    own = [address for _, _, address in _own_addresses(node)] or [node["uplink"]["address"]]
    has_own_resolver = any(each.startswith("127.") for each in node["nameservers"])  # It may ask any server.
    nameservers = "" if has_own_resolver else f"ip daddr {{ {', '.join(set(node['nameservers']))} }}"
    with far_side():
        for key, value in _SETTINGS.items():
            common.set_sysctl(f"net/ipv4/{key}", str(value))
        uplink = (
            "link set lo up\nlink set uplink up\naddress add {address}/24 dev uplink\nroute add default via {gateway}\n"
        )
        _require("ip", "-batch", "-", stdin=uplink.format(**node["uplink"]))
        common.run("ip", "-force", "-batch", "-", stdin=_lines(_far_ends(node)))
        settings = {**node["uplink"], "nameservers": nameservers, "peers": PEERS, "own": ", ".join(set(own))}
        _require("nft", "--file", "-", stdin=_RULES.format(first=own[0], **settings))


@contextmanager
def far_side() -> Iterator[None]:
    """The sockets and programs that are started in here are on the far side."""
    with open("/proc/self/ns/net") as near, open(f"/run/netns/{_FAR_SIDE}") as far:
        _enter(far.fileno())
        try:
            yield
        finally:
            _enter(near.fileno())


def _enter(namespace: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(namespace, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _own_addresses(node: Node) -> Iterator[tuple[int, str, str]]:
    """The IPv4 ones, each after its interface's number and MAC address."""
    for number, each in enumerate(node["interfaces"]):
        yield from ((number, each["mac"], one[0].partition("/")[0]) for one in each["addresses"] if "." in one[0])


def _likeness(node: Node) -> Iterator[list[str]]:
    for number, each in enumerate(node["interfaces"]):
        name, mtu = each["name"], ["mtu", str(each["mtu"])]
        yield ["link", "add", "name", name, "type", "veth", "peer", "name", f"end{number}", "netns", _FAR_SIDE]
        yield ["link", "set", "dev", name, "address", each["mac"]]
        yield ["link", "set", "dev", name, *mtu]
        yield ["link", "set", "dev", name, "addrgenmode", "none", "up"]
        yield from (["address", "add", *address, "dev", name] for address in each["addresses"])
    yield from (["route", "add", *route] for route in node["routes"])


def _far_ends(node: Node) -> Iterator[list[str]]:
    for number, each in enumerate(node["interfaces"]):
        yield ["link", "set", f"end{number}", "mtu", str(each["mtu"])]
        yield ["link", "set", f"end{number}", "addrgenmode", "none", "up"]
        yield ["ntable", "change", "name", "arp_cache", "dev", f"end{number}", "proxy_delay", "0"]
    for number, mac, address in _own_addresses(node):
        yield ["route", "add", address, "dev", f"end{number}"]
        yield ["neighbour", "replace", address, "lladdr", mac, "dev", f"end{number}"]


def _lines(commands: Iterator[list[str]]) -> str:
    return "".join(" ".join(each) + "\n" for each in commands)


def _require(name: str, *arguments: str, stdin: str) -> None:
    done = common.run(name, *arguments, stdin=stdin)
    if done.returncode:
        raise SystemExit(f"{name} could not set up the clone's network: {done.stderr}")
