"""The store's networks: each one's subnet, and the addresses and names of its members."""

from __future__ import annotations

import os
import sys
from ipaddress import IPv4Address, IPv4Network

from .._errors import CordonError
from .._store import files
from .._store.location import check_name
from .._store.store import Store
from . import addresses, holders

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypedDict

    class Member(TypedDict):
        address: str
        names: list[str]

    class Network(TypedDict):
        """network.json"""

        subnet: str
        gateway: str
        members: dict[str, Member]


NAMES_FOLDER, HOSTS_FILE = "names", "hosts"  # All of a network that its members' resolvers can see.
_POOL = IPv4Network("10.213.0.0/16")
_RESERVED = (f"{addresses.PRIVATE}.0/24", *addresses.NOWHERE, *addresses.METADATA)


def names(store: Store) -> list[str]:
    return store.names("networks") if os.path.isdir(store.path("networks")) else []  # Earlier stores lack it.


def folder(store: Store, name: str) -> str:
    return store.path("networks", check_name("network", name))


def read(store: Store, name: str) -> Network | None:
    record: Any = files.read_record(f"{folder(store, name)}/network.json")
    return record


def resolve(store: Store, name: str) -> Network:
    network = read(store, name)
    if network is None:
        cause = f"There is no network {name!r} in {store.root}, which has: {', '.join(names(store)[:10]) or 'none'}."
        raise CordonError(cause, "Make it with cordon.linux.network, as the same user.")
    return network


def declare(
    store: Store, name: str, subnet: str | None, check_mode: bool, gateway: str | None = None
) -> tuple[Network | None, Network]:
    """Return the network as it was and as it is. What is not given stays as it is, or is chosen."""
    wanted = subnet and _checked_subnet(subnet)

    def decide() -> tuple[Network | None, Network]:
        before = read(store, name)
        chosen = wanted or (before["subnet"] if before else _free_subnet(store))
        earlier_gateway = before["gateway"] if before and before["subnet"] == chosen else None
        after: Network = {"subnet": chosen, "gateway": _gateway(chosen, gateway or earlier_gateway), "members": {}}
        if before and after["gateway"] == earlier_gateway:
            return before, before
        _require_unused(name, before, "change its subnet or gateway")
        return before, after

    if check_mode:
        return decide()
    with store.lock("network", name), store.lock("subnets"):
        before, after = decide()
        if before != after:
            _save(store, name, after)
        return before, after


def remove(store: Store, name: str, check_mode: bool) -> Network | None:
    def decide() -> Network | None:
        before = read(store, name)
        _require_unused(name, before, "be removed")
        return before

    if check_mode or not store.exists:
        return decide()
    with store.lock("network", name):
        before = decide()
        if os.path.isdir(folder(store, name)):
            store.discard(folder(store, name))
        return before


def choose_address(name: str, network: Network, sandbox: str, wanted: str) -> str:
    """The address that is wanted, or else the one that the sandbox has, or else a free one."""
    subnet = IPv4Network(network["subnet"])
    taken = {each["address"]: other for other, each in network["members"].items() if other != sandbox}
    if wanted and (wanted == network["gateway"] or not subnet[0] < IPv4Address(wanted) < subnet[-1]):
        raise CordonError(
            f"A member of the network {name!r} cannot have the address {wanted}.",
            f"Choose one from {subnet[1]} to {subnet[-2]}, other than its gateway, {network['gateway']}.",
        )
    if wanted in taken:
        cause = f"In the network {name!r}, {wanted} is the address of {taken[wanted]!r}."
        raise CordonError(cause, "Choose another, or leave it out to get a free one.")
    if wanted or sandbox in network["members"]:
        return wanted or network["members"][sandbox]["address"]
    # From the top, since people who choose addresses start at the bottom.
    for number in range(subnet.num_addresses - 2, 0, -1):
        if str(subnet[number]) not in taken and str(subnet[number]) != network["gateway"]:
            return str(subnet[number])
    raise CordonError(f"The network {name!r} has no free address in {subnet}.", "Remove a member, or use a larger one.")


def join(store: Store, name: str, sandbox: str, wanted_address: str, known_as: list[str]) -> Network:
    with store.lock("network", name):
        network = resolve(store, name)
        member: Member = {"address": choose_address(name, network, sandbox, wanted_address), "names": known_as}
        if network["members"].get(sandbox) != member:
            network["members"][sandbox] = member
            _save(store, name, network)
        else:
            _publish_names(folder(store, name), network)
        return network


def leave(store: Store, name: str, sandbox: str) -> None:
    with store.lock("network", name):
        network = read(store, name)
        if network and network["members"].pop(sandbox, None):
            holders.forget(folder(store, name), sandbox)
            _save(store, name, network)


def _require_unused(name: str, network: Network | None, in_order_to: str) -> None:
    if network and network["members"]:
        members = ", ".join(sorted(network["members"])[:10])
        raise CordonError(
            f"The network {name!r} cannot {in_order_to} while it has members: {members}.",
            "Remove them first, or take it out of their networks.",
        )


def _checked_subnet(text: str) -> str:
    try:
        subnet = IPv4Network(text.strip())
    except ValueError:
        subnet = None
    if subnet is None or not 8 <= subnet.prefixlen <= 30:
        raise CordonError(
            f"{text[:100]!r} is not a subnet.", "Write its first IPv4 address and a length of 8 to 30: 10.20.0.0/24."
        )
    for reserved in _RESERVED:
        if subnet.overlaps(IPv4Network(reserved)):
            raise CordonError(f"The subnet {subnet} overlaps {reserved}, which is reserved.", "Choose another.")
    return str(subnet)


def _gateway(subnet: str, wanted: str | None) -> str:
    block = IPv4Network(subnet)
    try:
        address = IPv4Address(wanted.strip()) if wanted else block[1]
    except ValueError:
        address = block[0]
    if not block[0] < address < block[-1]:
        raise CordonError(f"The gateway cannot be {str(wanted)[:100]!r}.", f"Choose from {block[1]} to {block[-2]}.")
    return str(address)


def _free_subnet(store: Store) -> str:
    """One that hides from its members neither another network nor one that the node is on."""
    used = [IPv4Network(network["subnet"]) for name in names(store) if (network := read(store, name))]
    used += [each for each in _node_routes() if each.prefixlen > _POOL.prefixlen]
    for subnet in _POOL.subnets(new_prefix=24):
        if not any(map(subnet.overlaps, used)):
            return str(subnet)
    raise CordonError(f"No subnet of {_POOL} is free.", "Set subnet.")


def _node_routes() -> list[IPv4Network]:
    with open("/proc/net/route") as stream:
        rows = [line.split() for line in stream][1:]
    pairs = [(int(row[1], 16).to_bytes(4, sys.byteorder), bin(int(row[7], 16)).count("1")) for row in rows]
    return [IPv4Network(each, strict=False) for each in pairs]


def _save(store: Store, name: str, network: Network) -> None:
    path = folder(store, name)
    is_new = not os.path.exists(f"{path}/network.json")
    if is_new:
        for each in (holders.FOLDER, NAMES_FOLDER):
            os.makedirs(f"{path}/{each}", exist_ok=True)
        os.chmod(f"{path}/{NAMES_FOLDER}", 0o755)
    files.write_record(f"{path}/network.json", network)
    if is_new:
        files.sync_folder(store.path("networks"))
    _publish_names(path, network)


def _publish_names(path: str, network: Network) -> None:
    """Members may share an alias, but none answers to another's own name."""
    own_names = {name.lower() for name in network["members"]}
    lines = []
    for sandbox, member in sorted(network["members"].items()):
        known_as = [each for each in member["names"] if each == sandbox.lower() or each not in own_names]
        lines += [f"{member['address']} {each}\n" for each in known_as]
    hosts, content = f"{path}/{NAMES_FOLDER}/{HOSTS_FILE}", "".join(lines).encode()
    if os.path.exists(hosts):
        with open(hosts, "rb") as stream:
            if stream.read() == content:
                return
    files.write_atomically(hosts, content, 0o644, durable=False)
    holders.announce_names(path)
