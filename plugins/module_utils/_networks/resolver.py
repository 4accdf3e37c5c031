"""The arguments for a router's dnsmasq, which knows the members' names and passes on only allowed questions."""

from __future__ import annotations

from ipaddress import IPv4Network

from . import addresses, firewall, node_facts
from .allowlist import PUBLIC, Entry, is_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Sequence

_UPSTREAM = f"{addresses.UPLINK}.3"


def arguments(hosts_files: list[str], allowed: Sequence[Entry] | None) -> list[str]:
    """None allows every name."""
    asks_all = allowed is None or any(each.host == PUBLIC for each in allowed)
    return [
        *("--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--log-facility=-"),
        *("--bind-interfaces", f"--listen-address={addresses.NAMESERVER}"),
        "--cache-size=0",  # An answer from the cache would not reach the firewall's sets.
        *(f"--addn-hosts={each}" for each in hosts_files),
        f"--server={_UPSTREAM}" if asks_all else "--address=/#/",
        *(["--server=//"] if hosts_files else []),  # A name without a dot is a member's, or nobody's.
        *_for_names([each for each in allowed or () if each.domain], asks_all),
    ]


def _for_names(named: list[Entry], asks_all: bool) -> list[str]:
    found = [f"--server=/{host}/{_UPSTREAM}" for host in sorted({each.host for each in named})]
    for domain in sorted({each.domain for each in named}):
        for_those_below = [each for each in named if each.covers(f"*.{domain}")]
        if not for_those_below and not asks_all:  # To dnsmasq, a name stands for those below it too.
            found.append(f"--server=/*.{domain}/")
        # It fills only the sets of the longest domain that matches.
        ports = sorted({each.port for each in named if each.covers(domain) or each in for_those_below})
        sets = ",".join(f"4#ip#{firewall.TABLE}#{firewall.set_name(port)}" for port in ports)
        found.append(f"--nftset=/{domain}/{sets}")
    return found


def with_search_domains(allowed: Sequence[Entry], search: list[str]) -> list[Entry]:
    """A name without a dot also means what the sandbox's programs will make of it."""
    short = [each for each in allowed if each.domain and "." not in each.host]
    longer = [Entry(f"{each.host}.{domain}", each.port) for each in short for domain in search]
    return [*allowed, *(each for each in longer if is_name(each.host))]


def from_nodes_hosts(allowed: Sequence[Entry]) -> list[tuple[str, Entry]]:
    """The allowed names that the node's /etc/hosts has, each with an entry for its address."""
    found = []
    for name, address in node_facts.hosts():
        for port in {each.port for each in allowed if each.covers(name) and is_name(name)}:
            try:
                block = IPv4Network(address)
            except ValueError:
                continue
            if not any(block.overlaps(IPv4Network(each)) for each in (*addresses.NOWHERE, *addresses.METADATA)):
                found.append((name, Entry(address, port)))
    return found
