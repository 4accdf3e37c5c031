"""The arguments of the engines' container and network modules, as the keys of a platform."""

from __future__ import annotations

from typing import Any, Mapping

from ....module_utils._errors import CordonError
from .. import keys

# Under an engine, containers reach each other even if they name no network.
DEFAULT_NETWORK = "containers"

_RENAMED = {
    "cap_add": "capabilities",
    **dict.fromkeys(("ports", "publish", "published"), "published_ports"),
    **dict.fromkeys(("expose", "exposed"), "exposed_ports"),
    "add_hosts": "etc_hosts",
    "dns": "dns_servers",
    "label": "labels",
    "net": "network",
    "pid": "pid_mode",
    "device": "devices",
    "volume": "volumes",
    "sysctl": "sysctls",
    "ulimit": "ulimits",
    "security_opt": "security_opts",
    "cgroupns": "cgroupns_mode",
    "cmd_args": "extra_opts",
    "working_dir": "workdir",
}
_SHARED = {
    *("name", "command", "user", "env", "labels", "workdir", "read_only", "shm_size", "volumes", "capabilities"),
    *keys.KEYS,
}
# The action reads the first line's. The others concern an engine's logs, its client, or how it ends a container.
_NOT_FOR_THE_PLATFORM = (
    *("state", "recreate", "restart", "force_restart"),
    *("log_driver", "log_options", "log_opt", "log_level", "debug", "executable", "api_version", "validate_certs"),
    *("auto_remove", "rm", "remove", "timeout", "stop_timeout", "stop_time", "force_delete", "delete_time"),
    *("interactive", "init", "comparisons", "image_strict", "tls", "ca_path", "ca_cert", "client_cert", "client_key"),
)


def as_platform(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """An argument that would be lost is refused, since the module would have acted on it."""
    given = {_RENAMED.get(key, key): value for key, value in arguments.items() if value not in (None, "", [], {})}
    platform = {key: value for key, value in given.items() if key not in _NOT_FOR_THE_PLATFORM}
    unknown = sorted(key for key, value in platform.items() if key not in _SHARED and value is not False)
    if unknown:
        remedy = "Remove that, or run this scenario with its engine."
        raise CordonError(f"A sandbox has nothing that stands for {', '.join(unknown)}.", remedy)
    platform = {key: value for key, value in platform.items() if key in _SHARED}
    if isinstance(platform.get("network"), list):
        first, *others = platform["network"]
        platform.update(network=first, networks=others)
    mode = platform.get("network_mode") or platform.get("network")
    if not platform.get("networks") and mode in (None, "bridge", "default", "podman"):
        platform["networks"] = [DEFAULT_NETWORK]
    if isinstance(platform.get("pull"), str):
        platform["pull"] = platform["pull"].lower() in ("always", "newer", "true", "yes")
    if str(platform.pop("systemd", "")).lower() == "always":  # With `true`, the command decides, as it does anyway.
        platform["systemd"] = True
    return {"command": "", **platform, "pre_build_image": True}


def as_network(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """An item of docker_networks."""
    pool = {key: arguments[key] for key in ("subnet", "gateway") if arguments.get(key)}
    network = {
        "name": arguments.get("name") or arguments.get("network_name"),
        "driver": arguments.get("driver"),
        "internal": arguments.get("internal"),
        "enable_ipv6": arguments.get("enable_ipv6") or arguments.get("ipv6"),
        "ipam_config": [pool] if pool else arguments.get("ipam_config"),
    }
    return {key: value for key, value in network.items() if value}
