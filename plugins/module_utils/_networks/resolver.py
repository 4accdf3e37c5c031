"""Which names a router resolves: the arguments for its dnsmasq, and the table for its forwarder."""

from __future__ import annotations

from ipaddress import IPv4Network

from . import addresses, node_facts
from .allowlist import PUBLIC, Entry, is_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Sequence

_EVERY_NAME = "*"


def arguments(hosts_files: list[str], allowed: Sequence[Entry] | None) -> list[str]:
    """None allows every name. To dnsmasq a domain stands for the names below it too, and the forwarder is exact."""
    server = addresses.UPSTREAM_RESOLVER if allowed is None else addresses.FORWARDER
    asks_all = allowed is None or any(each.host == PUBLIC for each in allowed)
    return [
        *("--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--log-facility=-"),
        *("--bind-interfaces", f"--listen-address={addresses.NAMESERVER}"),
        "--cache-size=0",  # The forwarder must see each question, to know which name an address was asked for by.
        *(f"--addn-hosts={each}" for each in hosts_files),
        f"--server={server}" if asks_all else "--address=/#/",
        *(["--server=//"] if hosts_files else []),  # A name without a dot is a member's, or nobody's.
        *sorted({f"--server=/{each.domain}/{server}" for each in allowed or () if each.domain}),
    ]


def ports_by_host(allowed: Sequence[Entry]) -> dict[str, list[int]]:
    """For each name or wildcard that resolves, the ports on which its addresses are then allowed."""
    named = [each for each in allowed if each.domain]
    table: dict[str, list[int]] = {_EVERY_NAME: []} if any(each.host == PUBLIC for each in allowed) else {}
    for domain in {each.domain for each in named}:
        covering = {host: {each.port for each in named if each.covers(host)} for host in (domain, f"*.{domain}")}
        # As the option's documentation says, a name and a wildcard at or above it share their ports.
        shared = sorted(set().union(*covering.values()))
        table.update({host: shared for host, ports in covering.items() if ports})
    return table


def ports_of(name: str, table: dict[str, list[int]]) -> list[int] | None:
    """None if the name must not resolve."""
    labels = name.split(".")
    wildcards = (".".join([_EVERY_NAME, *labels[start:]]) for start in range(1, len(labels) + 1))
    return next((table[host] for host in (name, *wildcards) if host in table), None)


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
