"""A platform's networks and ports, as Docker and Podman write them."""

from __future__ import annotations

import ipaddress
import re
from typing import Any

from ...module_utils._errors import CordonError
from ...module_utils._molecule import shapes
from ...module_utils._networks import allowlist
from .nodes import digest

_DEFAULT = "bridge"
_NAMES_OF_THE_DEFAULT = ("", _DEFAULT, "default", "podman", "private", "slirp4netns", "pasta")
_ALONE = ("host", "none")
_PORTS = re.compile(r"(?:([\d.]+)?:(?=.*:))?(?:(\d{1,5})(?:-\d+)?)?:(\d{1,5})(?:-(\d{1,5}))?(/tcp|/udp)?")
_MAX_PORTS = 256


def translate(
    platform: dict[str, Any], platforms: list[dict[str, Any]], run: str
) -> tuple[dict[str, Any], list[shapes.Network], list[str]]:
    """Return sandbox options, the networks that they name, and warnings."""
    if _mode(platform) in _ALONE:
        return {"network": _mode(platform)}, [], []
    neighbours = [each for each in platforms if each["node"] == platform["node"] and _mode(each) not in _ALONE]
    joined = _memberships(platform)
    if joined == [{"name": _DEFAULT}] and len(neighbours) == 1:
        joined = []  # There is nobody to reach, and so no need of a router.
    declared = {each["name"]: each for other in platforms for each in other.get("docker_networks", [])}
    networks = [_network(each["name"], declared.get(each["name"], {}), platforms, run) for each in joined]
    is_internal = bool(joined) and all(declared.get(each["name"], {}).get("internal") for each in joined)
    options: dict[str, Any] = {"network": "none" if is_internal else "private"}
    if joined:
        known_as = _names(platform, neighbours)
        options["networks"] = [
            {"name": network["name"], "aliases": [*known_as, *each.get("aliases", [])], **_address(each)}
            for each, network in zip(joined, networks)
        ]
    published = {each: _ports(each) for each in platform.get("published_ports", [])}
    if any(published.values()):
        options["ports"] = [port for each in published.values() for port in each]
    warnings = [
        f"The port {each} is not published, since it names no port of the node. Write NODE_PORT:PORT."
        for each, ports in published.items()
        if not ports
    ]
    return options, networks, warnings


def _mode(platform: dict[str, Any]) -> str:
    mode = platform.get("network_mode") or platform.get("network", "")
    return _DEFAULT if mode in _NAMES_OF_THE_DEFAULT else mode


def _memberships(platform: dict[str, Any]) -> list[dict[str, Any]]:
    listed, mode = platform.get("networks", []), _mode(platform)
    by_mode = {"name": mode, **({"address": platform["ip"]} if "ip" in platform else {})}
    is_listed = any(each["name"] == mode for each in listed) or (listed and mode == _DEFAULT)
    return listed if is_listed else [by_mode, *listed]


def _address(membership: dict[str, Any]) -> dict[str, str]:
    address = membership.get("ipv4_address") or membership.get("address")
    return {"address": address} if address else {}


def _network(name: str, declared: dict[str, Any], platforms: list[dict[str, Any]], run: str) -> shapes.Network:
    pools = [each for each in declared.get("ipam_config", []) if ":" not in each.get("subnet", ":")]
    pools += [{"subnet": each["subnet"]} for each in platforms if "subnet" in each and _mode(each) == name]
    chosen = [
        address
        for platform in platforms
        for each in _memberships(platform)
        if each["name"] == name
        for address in _address(each).values()
    ]
    pool = pools[0] if pools else {"subnet": _subnet_around(chosen)}
    word = name if re.fullmatch(r"[\w.-]{1,60}", name, re.ASCII) else digest(name)
    return {"name": f"{run}-{word}", "subnet": pool["subnet"], "gateway": pool.get("gateway")}


def _subnet_around(addresses: list[str]) -> str | None:
    """Scenarios also choose addresses in networks that they do not declare, such as the engine's own."""
    if not addresses:
        return None
    for length in (24, 16):
        subnets = {ipaddress.ip_network(f"{each}/{length}", strict=False) for each in addresses}
        if len(subnets) == 1:
            return str(subnets.pop())
    raise CordonError(f"The addresses {', '.join(addresses)} are far apart.", "Give their subnet in docker_networks.")


def _names(platform: dict[str, Any], neighbours: list[dict[str, Any]]) -> list[str]:
    links = [
        link.partition(":")
        for other in neighbours
        for each in (other, *other.get("networks", []))
        for link in each.get("links", [])
    ]
    own = [platform["name"]] if allowlist.is_name(platform["name"].lower()) else []
    return own + [alias for target, _, alias in links if alias and target == platform["name"]]


def _ports(text: str) -> list[str]:
    """Nothing, for a port that the engine would have put on any free one."""
    match = _PORTS.fullmatch(text.strip().lower() if ":" in text else f":{text.strip().lower()}")
    if not match or not 0 <= int(match[4] or match[3]) - int(match[3]) < _MAX_PORTS:
        remedy = f"Write [IPV4:]NODE_PORT:PORT[/udp], with ranges of up to {_MAX_PORTS} ports if you like."
        raise CordonError(f"{text!r} in published_ports cannot be published.", remedy)
    address, outside, first, last, protocol = match.groups("")
    count = int(last or first) - int(first) + 1 if outside else 0
    return [f"{address or '127.0.0.1'}:{int(outside) + at}:{int(first) + at}{protocol}" for at in range(count)]
