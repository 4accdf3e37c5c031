"""The platform keys of Molecule's docker and podman drivers. Each is read, or is harmless here, or is refused."""

from __future__ import annotations

import ipaddress
import re
from typing import Any, Collection, Mapping

import yaml

from .._documents import Validator, mapping, one_of, sequence, shown, suggestion, vol
from .._fleet.schema import typed

_TEXT, _BOOL, _DICT = typed("str"), typed("bool"), typed("dict")
_TEXTS = sequence(_TEXT)

HARMLESS = (
    # Every sandbox has a cgroup namespace and a store of its own, and no daemon to log in to.
    *("cgroupns_mode", "cgroup_parent", "cgroup_manager", "storage_driver", "storage_opt"),
    *("cacert_path", "cert_path", "key_path"),
    # An instance is only ever deleted, with all that it has.
    *("stop_signal", "kill_signal", "force_kill", "keep_volumes"),
    # These tune the engines' modules or their caches.
    *("command_handling", "container_default_behavior", "networks_cli_compatible", "purge_networks"),
    *("cache_from", "force", "detach", "tty", "exposed_ports"),
    # Molecule's schema has these, but neither driver reads them.
    *("environment", "pkg_extras"),
)
SHARED_DEVICES = ("/dev/fuse", "/dev/net/tun")
_RESTART_POLICIES = {"no": "never", "false": "never", "on-failure": "on_failure", "unless-stopped": "always"}


def _only(pattern: str, remedy: str) -> Validator:
    def check(value: Any) -> str:
        text = _TEXT(value).strip()
        if not re.fullmatch(pattern, text):
            raise vol.Invalid(f"{shown(text)} is not possible in a sandbox. {remedy}")
        return text

    return check


def _address(value: Any) -> str:
    try:
        return str(ipaddress.ip_address(_TEXT(value).strip()))
    except ValueError:
        raise vol.Invalid(f"{shown(value)} is not an IP address") from None


def _word(value: Any) -> str:
    if not re.fullmatch(r"\w[\w./-]*", str(value), re.ASCII) or ".." in str(value):
        raise vol.Invalid(f"{shown(value)} is not a name")
    return str(value)


def _pairs(value_type: Validator) -> Validator:
    """The docker driver's manual gives these as a dictionary inside a string."""

    def check(value: Any) -> dict[str, Any]:
        try:
            pairs = _DICT(yaml.safe_load(value) if isinstance(value, str) else value)
        except yaml.YAMLError:
            raise vol.Invalid("expected keys and values") from None
        return {_word(name): value_type(each) for name, each in pairs.items()}

    return check


def _tmpfs(value: Any) -> list[str]:
    return _TEXTS([f"{path}:{each or ''}" for path, each in value.items()] if isinstance(value, Mapping) else value)


def _restart_policy(value: Any) -> str:
    word = str(value).strip().lower()
    return str(one_of("a policy", ("never", "on_failure", "always"))(_RESTART_POLICIES.get(word, word)))


def _no_ipv6(value: Any) -> None:
    if value:
        raise vol.Invalid("the networks of sandboxes have no IPv6. Remove this key, and use IPv4 addresses")


_MEMBERSHIP = mapping(
    {
        vol.Required("name", msg="a network needs a name"): _TEXT,
        "ipv4_address": _address,
        "address": _address,
        "ipv6_address": _no_ipv6,
        "aliases": _TEXTS,
        "links": _TEXTS,
    }
)
_NETWORK = mapping(
    {
        vol.Required("name", msg="a network needs a name"): _TEXT,
        "driver": _only("bridge", "Remove this key: a network joins the instances of one node, as a bridge does"),
        "enable_ipv6": vol.All(_BOOL, _no_ipv6),
        "internal": _BOOL,
        "ipam_config": sequence(mapping({"subnet": _TEXT, "gateway": _address}, ignored=lambda key: True)),
    },
    ignored=lambda key: True,
)
_MOUNT = mapping(
    {
        vol.Required("target", msg="a mount needs a target"): _TEXT,
        vol.Optional("type", default="volume"): one_of("a kind of mount", ("bind", "volume", "tmpfs")),
        "source": _TEXT,
        "read_only": _BOOL,
        "tmpfs_size": _TEXT,
        "tmpfs_mode": _TEXT,
    },
    ignored=lambda key: key in ("consistency", "propagation", "no_copy", "labels"),
)
_REGISTRY = mapping(
    {"url": _TEXT, "credentials": mapping({"username": _TEXT, "password": _TEXT}, ignored=lambda key: True)}
)
_NETWORK_MODE = _only("[^:]*", "Give the instances the same entry in networks, and use each other's names")

KEYS: dict[str, Validator] = {
    **dict.fromkeys(HARMLESS, lambda value: None),
    "image": _TEXT,
    "registry": _REGISTRY,
    "tls_verify": _BOOL,
    "pull": _BOOL,
    "platform": _only(r"(linux/)?\w+(/v\d+)?", "Sandboxes run Linux, on the node's own architecture"),
    "pre_build_image": _BOOL,
    "dockerfile": _TEXT,
    "buildargs": _DICT,
    "override_command": _BOOL,
    "hostname": lambda value: "" if value is False else _TEXT(value),
    "privileged": _BOOL,
    "systemd": lambda value: value == "always" or _BOOL(value),
    "rootless": _BOOL,
    "runtime": one_of("a runtime", ("auto", "runc", "crun", "runsc", "sysbox-runc")),
    "security_opts": sequence(
        _only(
            "(seccomp|apparmor)[=:]unconfined|label[=:]disable|no-new-privileges([=:](true|false))?",
            "For a seccomp file, put it in sandboxes_policies and set the key seccomp. For a label, set selinux_label",
        )
    ),
    "devices": sequence(
        _only(
            rf"({'|'.join(SHARED_DEVICES)})(:\1)?(:[rwm]+)?",
            f"Of the node's devices it can have only {' and '.join(SHARED_DEVICES)}. Test this in a virtual machine",
        )
    ),
    "pid_mode": _only("|private", "It always has processes of its own. Remove this key"),
    "sysctls": _pairs(_TEXT),
    "tmpfs": _tmpfs,
    "mounts": sequence(_MOUNT),
    "memory": _TEXT,
    "memory_swap": _TEXT,
    "cpus": typed("float"),
    "ulimits": sequence(
        _only(r"nofile[=:]-?\d+(:-?\d+)?", "Only nofile can be set. Put other limits in the service's unit")
    ),
    "restart_policy": _restart_policy,
    "restart_retries": typed("int"),
    "networks": sequence(lambda value: _MEMBERSHIP({"name": value} if isinstance(value, str) else value)),
    "docker_networks": sequence(_NETWORK),
    "network_mode": _NETWORK_MODE,
    "network": _NETWORK_MODE,
    "ip": _address,
    "subnet": _TEXT,
    "links": _TEXTS,
    "published_ports": _TEXTS,
    "etc_hosts": _pairs(_address),
    "dns_servers": sequence(_address),
    "docker_host": _only("|unix:.*", "There is no daemon. To use another machine, set the key node to user@host"),
    "extra_opts": sequence(
        _only("--(cgroupns|cgroup-manager|cgroup-parent|log-[a-z]+)=.*", "Use the platform's own key for it instead")
    ),
}


def about_unknown(platform: Mapping[str, Any], known: Collection[str]) -> list[str]:
    unknown = [key for key in platform if str(key).strip().lower() not in known]
    return [f"The driver does not know the key {shown(key)}. {suggestion(key, known)}".strip() for key in unknown]
