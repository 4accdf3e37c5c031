"""What only a clone's router does: it keeps the clone from the real fleet, and logs what passes."""

from __future__ import annotations

import json
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from ipaddress import IPv4Address, IPv4Network
from typing import TYPE_CHECKING, TypedDict

from .._keeper.stage import STAGE
from .._kernel import processes
from .._networks import addresses, allowlist, firewall
from .._sandbox.plan.networking import GIVEN_NAMES
from . import package_sources
from .inside import common
from .machines import Router

if TYPE_CHECKING:
    from .machines import Clone
    from .shapes import Member, Order

FLEET = "fleet.json"
_LOOKUPS_AT_ONCE = 32
_LOG = f"group {firewall.LOG_GROUP} snaplen 64 queue-threshold 1"
# The guard comes before the sandbox's own rules, so no entry of `outbound` gets past it.
_RULES = """
table ip rehearsal
delete table ip rehearsal
table ip rehearsal {{
    chain guard {{
        type filter hook forward priority -10;
        oifname != "{uplink}" accept
        {spared}
        {refused}
    }}
    chain refuse {{
        log {log}
        meta l4proto tcp reject with tcp reset
        reject
    }}
    chain leaving {{
        type filter hook postrouting priority 0;
        oifname "{uplink}" iifname "{inner}*" ct state new log prefix "{passed}" {log}
    }}
}}
"""


class Fleet(TypedDict):
    """The inventory's hosts, as this node knows their names."""

    members: list[Member]
    addresses: dict[str, list[str]]  # By name.
    allowed: list[str]
    is_wired: bool


def own_names() -> list[str]:
    shown = json.loads(common.run("ip", "-json", "-4", "address").stdout or "[]") if common.find("ip") else []
    own = [each["local"] for link in shown for each in link.get("addr_info", []) if each.get("scope") == "global"]
    return list(dict.fromkeys([os.uname().nodename, socket.getfqdn(), *own]))


def allowed(order: Order) -> list[str]:
    return [*(package_sources.allowed() if order["package_sources"] else []), *order["outbound"]]


def _of_concern(order: Order) -> list[Member]:
    """Only an entry of the user's could let the clone reach a host that is not in the run, or its own node."""
    if order["outbound"]:
        return order["fleet"]
    in_run = [each for each in order["fleet"] if each["in_run"]]
    return in_run if len(in_run) > 1 else []


def resolve(order: Order) -> Fleet:
    members = _of_concern(order)
    names = sorted({name.lower() for each in members for name in each["names"]})
    with ThreadPoolExecutor(_LOOKUPS_AT_ONCE) as pool:
        found = dict(zip(names, pool.map(_addresses_of, names)))
    return {"members": members, "addresses": found, "allowed": allowed(order), "is_wired": order["is_wired"]}


def _addresses_of(name: str) -> list[str]:
    try:
        found = {str(each[4][0]) for each in socket.getaddrinfo(name, None, socket.AF_INET)}
    except (OSError, UnicodeError):
        return []
    return sorted(each for each in found if not any(IPv4Address(each) in IPv4Network(one) for one in addresses.NOWHERE))


def _of_member(fleet: Fleet, member: Member) -> list[str]:
    return sorted({address for name in member["names"] for address in fleet["addresses"][name.lower()]})


def rules(fleet: Fleet) -> str:
    """A host that is not in the run is spared only by an entry that is one of its own names or addresses."""
    entries = [allowlist.parse(each) for each in fleet["allowed"]]
    in_run = {address for each in fleet["members"] if each["in_run"] for address in _of_member(fleet, each)}
    guarded = {address for each in fleet["addresses"].values() for address in each}
    spared = sorted(
        {
            f"ip daddr {address} {f'meta l4proto {{ tcp, udp }} th dport {entry.port}' if entry.port else ''} accept"
            for entry in entries
            if guarded - in_run and not entry.is_wildcard and entry.host != allowlist.PUBLIC and "/" not in entry.host
            for address in (guarded - in_run) & set(fleet["addresses"].get(entry.host) or _addresses_of(entry.host))
        }
    )
    return _RULES.format(
        uplink=addresses.UPLINK_DEVICE,
        inner=addresses.INNER_DEVICE,
        passed=firewall.PASSED,
        log=_LOG,
        spared="\n".join(spared),
        refused=f"ip daddr {{ {', '.join(sorted(guarded))} }} goto refuse" if guarded else "",
    )


def names(fleet: Fleet) -> str:
    """So that the names of the run's nodes resolve, as they do on the node."""
    known = {name.lower() for each in fleet["members"] if each["in_run"] for name in each["names"]}
    return "".join(
        f"{address} {name}\n"
        for name in sorted(known)
        if allowlist.is_name(name)
        for address in fleet["addresses"][name]
    )


def update(clone: Clone, order: Order) -> dict[str, list[str]]:
    """Return the addresses that this node has for each host in the run."""
    fleet: Fleet | None = clone.sandbox.transient(FLEET)
    if not fleet or fleet["members"] != _of_concern(order):
        fleet = resolve(order)
        Router(clone).tool("nft", "--file", "-", stdin=rules(fleet))
        with open(f"/proc/{clone.keeper_pid}/root{STAGE}/{GIVEN_NAMES}", "w") as stream:
            stream.write(names(fleet))
        processes.signal_and_wait(clone.keeper, signal.SIGHUP, 0)
        clone.sandbox.note(FLEET, fleet)
    return {each["host"]: _of_member(fleet, each) for each in fleet["members"] if each["in_run"]}


def explain(fleet: Fleet | None, destination: str) -> str:
    """More words on a refusal, if it was of a host of the inventory."""
    host = destination.partition(":")[0]
    for member in fleet["members"] if fleet else ():
        if fleet and (host in map(str.lower, member["names"]) or host in _of_member(fleet, member)):
            if not member["in_run"]:
                return f", which is {member['host']}. Only an entry that names it allows the real one to be reached."
            return f", which is {member['host']}." + (
                "" if fleet["is_wired"] else " With ansible-rehearse, its clone answers."
            )
    return ""
