"""Gives the clone the node's interfaces and addresses, which lead nowhere, beside its real and filtered way out."""

from __future__ import annotations

from . import common

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Node

UPLINK = "cordon0"
TABLE = "cordon_rehearsal"
_FAR_ENDS = "cordon"

# The main table is the node's, which is what `ip route get` shows. Real packets have ports, and take table 100.
# So does ICMP, which goes by its number because a minimal node has no /etc/protocols.
_UPLINK = """\
link set eth0 down
address flush dev eth0
link set eth0 name {device} addrgenmode none up
route add local {address} dev {device}
route add default via {gateway} dev {device} onlink src {address} table 100
rule add priority 100 dport 1-65534 lookup 100
rule add priority 101 ipproto 1 lookup 100
netns add {far_ends}
"""
# So that /etc/resolv.conf can stay the node's.
_NAMES = """\
table ip {table} {{
    chain names {{
        type nat hook output priority -100;
        ip daddr {{ {nameservers} }} meta l4proto {{ tcp, udp }} th dport 53 dnat to {nameserver}
    }}
    chain leaving {{
        type nat hook postrouting priority 100;
        oifname "{device}" snat to {address}
    }}
}}
"""


def mirror(node: Node) -> None:
    settings = {**node["uplink"], "device": UPLINK if node["interfaces"] else "eth0", "far_ends": _FAR_ENDS}
    if node["interfaces"]:
        _require("ip", "-batch", "-", stdin=_UPLINK.format(**settings))
        common.run("ip", "-6", "rule", "add", "priority", "100", "dport", "1-65534", "unreachable")
        # Only facts depend on these, so one that the kernel refuses is passed over.
        common.run("ip", "-force", "-batch", "-", stdin="".join(" ".join(each) + "\n" for each in _likeness(node)))
        ends = "".join(f"link set end{number} up\n" for number in range(len(node["interfaces"])))
        common.run("ip", "-netns", _FAR_ENDS, "-force", "-batch", "-", stdin=ends)
    with open(f"/proc/sys/net/ipv4/conf/{settings['device']}/route_localnet", "w") as stream:
        stream.write("1")
    _require(
        "nft", "--file", "-", stdin=_NAMES.format(table=TABLE, nameservers=", ".join(node["nameservers"]), **settings)
    )


def _likeness(node: Node) -> list[list[str]]:
    commands = []
    for number, each in enumerate(node["interfaces"]):
        name, far_end = each["name"], ["peer", "name", f"end{number}", "netns", _FAR_ENDS]
        commands.append(["link", "add", "name", name, "type", "veth", *far_end])
        commands.append(["link", "set", "dev", name, "address", each["mac"]])
        commands.append(["link", "set", "dev", name, "mtu", str(each["mtu"]), "addrgenmode", "none", "up"])
        commands += [["address", "add", *address, "dev", name] for address in each["addresses"]]
    return [*commands, *(["route", "add", *route] for route in node["routes"])]


def _require(name: str, *arguments: str, stdin: str) -> None:
    done = common.run(name, *arguments, stdin=stdin)
    if done.returncode:
        raise SystemExit(f"{name} could not set up the clone's network: {done.stderr}")
