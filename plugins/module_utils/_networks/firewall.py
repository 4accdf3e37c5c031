"""The nftables rules of a router that has an uplink."""

from __future__ import annotations

from ipaddress import IPv4Network, collapse_addresses

from . import addresses, node_facts
from .allowlist import PUBLIC, Entry

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterable, Sequence

TABLE = "cordon"
LOG_GROUP = 1
PASSED = "passed"  # The prefix in that log of a packet that was not refused.

_RULES = """\
table ip {table} {{
    {sets}
    chain sources {{
        type filter hook prerouting priority -300;
        iifname "{inner}*" ip saddr != {own} drop
    }}
    chain input {{
        type filter hook input priority 0;
        iifname {{ "lo", "{uplink}" }} accept
        ip daddr {nameserver} meta l4proto {{ tcp, udp }} th dport 53 accept
        icmp type echo-request accept
        ct direction reply ct status dnat accept
        goto deny
    }}
    chain forward {{
        type filter hook forward priority 0;
        oifname != "{uplink}" accept
        ct direction reply ct status dnat accept
        ct state invalid drop
        {outbound}
    }}
    chain refuse {{
        log group {group} snaplen 64 queue-threshold 1
        goto deny
    }}
    chain deny {{
        meta l4proto tcp reject with tcp reset
        reject
    }}
    chain published {{
        {published}
    }}
    chain from_outside {{
        type nat hook prerouting priority -100;
        iifname "{uplink}" jump published
    }}
    chain from_helper {{
        type nat hook output priority -100;
        ip daddr != {forwarder} fib daddr type local jump published
    }}
    chain leaving {{
        type nat hook postrouting priority 100;
        oifname "{uplink}" masquerade
        ct status dnat fib saddr type local masquerade
    }}
}}
"""


def set_name(port: int) -> str:
    """The set in which the forwarder puts the addresses of the names that are allowed on a port."""
    return f"resolved_{port}"


def rules(own: Sequence[str], published: Iterable[tuple[str, int]], allowed: Sequence[Entry] | None) -> str:
    """`own` are the sandbox's addresses. Its ports are published from the first."""
    ports = sorted({each.port for each in allowed or () if each.domain})
    return _RULES.format(
        table=TABLE,
        group=LOG_GROUP,
        inner=addresses.INNER_DEVICE,
        uplink=addresses.UPLINK_DEVICE,
        nameserver=addresses.NAMESERVER,
        forwarder=addresses.FORWARDER,
        own=_one_of(own),
        sets="\n".join(f"set {set_name(port)} {{ type ipv4_addr; size 65535; }}" for port in ports),
        published="\n".join(f"{protocol} dport {port} dnat to {own[0]}" for protocol, port in published),
        outbound="\n".join(_outbound(allowed, ports)),
    )


def _outbound(allowed: Sequence[Entry] | None, ports_of_names: list[int]) -> list[str]:
    if allowed is None:
        return [f"ip daddr {_one_of(addresses.NOWHERE)} goto deny"]
    blocks = [(block, each.port) for each in allowed if (block := each.block)]
    # A metadata service is allowed only by an entry that means nothing else, and never by a name.
    meant = [each for each in blocks if any(each[0].subnet_of(IPv4Network(one)) for one in addresses.METADATA)]
    public = [f"{_on(each.port)} accept" for each in allowed if each.host == PUBLIC]
    return [
        f"ip daddr {_one_of(addresses.NOWHERE)} goto refuse",
        *_accept(meant),
        f"ip daddr {_one_of(addresses.METADATA)} goto refuse",
        *_accept(blocks),
        *(f"ip daddr @{set_name(port)} {_on(port)} accept" for port in ports_of_names),
        *([f"ip daddr {_one_of([*addresses.LOCAL, *node_facts.own_blocks()])} goto refuse"] if public else []),
        *public,
        "goto refuse",
    ]


def _accept(blocks: list[tuple[IPv4Network, int]]) -> list[str]:
    return [
        f"ip daddr {_one_of(block for block, its_port in blocks if its_port == port)} {_on(port)} accept"
        for port in sorted({port for _, port in blocks})
    ]


def _on(port: int) -> str:
    return f"meta l4proto {{ tcp, udp }} th dport {port}" if port else ""


def _one_of(blocks: Iterable[str | IPv4Network]) -> str:
    """nft refuses a set whose members overlap."""
    return "{ " + ", ".join(map(str, collapse_addresses(map(IPv4Network, blocks)))) + " }"
