"""A platform that was written for Docker or Podman, as the options of a sandbox."""

from __future__ import annotations

import re
from typing import Any, Mapping, NamedTuple

from ...module_utils._molecule import shapes
from ...module_utils._sandbox.spec import values
from .._fleet.schema import OPTIONS, SETTINGS
from . import images, mounts, networks
from .images import Image

_TRANSLATED = ("image", "volumes", "tmpfs", "capabilities", "network", "networks", "runtime", "hostname", "command")
_ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}
_NO_LIMIT = 2**31


class Place(NamedTuple):
    directory: str
    engine: str
    run: str
    platforms: list[dict[str, Any]]


class Translation(NamedTuple):
    options: dict[str, Any]
    image: Image | None
    container: shapes.Container
    networks: list[shapes.Network]
    warnings: list[str]


def translate(platform: dict[str, Any], written: Mapping[str, Any], place: Place, source: Image | None) -> Translation:
    """`platform` is `written` after checking. A key that only Cordon has wins over what the others imply."""
    own = {key: platform[key] for key in (*OPTIONS, *SETTINGS) if key in platform and key not in _TRANSLATED}
    image, warnings = (source, []) if source else images.for_platform(platform, written, place.directory)
    mounted = mounts.translate(platform, place.platforms, place.directory)
    networking, joined, about_ports = networks.translate(platform, place.platforms, place.run)
    command = values.command(platform.get("command", [])) if platform.get("override_command", True) else ()
    options = {
        "stop_timeout": 0,
        "volumes": mounted.volumes,
        "tmpfs": mounted.tmpfs,
        **_confinement(platform, mounted.wants_system),
        **networking,
        **_hostname(platform),
        **({"command": list(command)} if command else {}),
        **({"image": platform["image"]} if not image and "image" in platform else {}),
        **own,
        "env": {"container": place.engine, **own.get("env", {})},
        "limits": {**{key: platform[key] for key in ("memory", "cpus") if key in platform}, **own.get("limits", {})},
    }
    container: shapes.Container = {
        "add_python": bool(image and image.pulled) and not platform.get("pre_build_image"),
        "build_env": {**platform.get("buildargs", {}), **platform.get("env", {})},
        "image_command": "command" in platform or not platform.get("override_command", True),
        "folders": mounted.folders,
        "needs_docker_marker": place.engine == "docker" and options["env"]["container"] != "docker",
        "architecture": _architecture(platform.get("platform", "")),
        "nofile": _nofile(platform.get("ulimits", [])),
        "hosts": platform.get("etc_hosts", {}),
        "nameservers": platform.get("dns_servers", []),
        "sysctls": platform.get("sysctls", {}),
    }
    if "restart_retries" in platform:
        warnings.append("restart_retries has no effect, since a sandbox's restart policy does not count its tries.")
    if platform.get("memory_swap", platform.get("memory")) != platform.get("memory"):
        warnings.append("memory_swap has no effect, since memory limits memory and swap together.")
    return Translation(options, image, container, joined, [*warnings, *about_ports])


def _confinement(platform: dict[str, Any], mounts_want_system: bool) -> dict[str, Any]:
    """Where the profile is left out, the node chooses it by whether the instance's command is an init."""
    added = [each for each in platform.get("capabilities", []) if each != "profile"]
    security = [re.sub("[=:]true$", "", each).replace(":", "=") for each in platform.get("security_opts", [])]
    runtime = platform.get("runtime", "auto")
    wants_system = (
        mounts_want_system
        or any(platform.get(key) for key in ("privileged", "systemd", "devices", "sysctls"))
        or "CAP_SYS_ADMIN" in values.capabilities(added)
        or runtime == "sysbox-runc"
    )
    options: dict[str, Any] = {"profile": "system"} if wants_system else {}
    if platform.get("profile", "default") in ("default", "system"):  # The engines allow more than Cordon's default.
        options.update(capabilities=["profile", "NET_RAW", *added], new_privileges="always")
    elif added:
        options.update(capabilities=["profile", *added])
    if "no-new-privileges" in security:
        options.update(new_privileges="never")
    if "seccomp=unconfined" in security:
        options.update(seccomp="unconfined")
    if runtime not in ("auto", "sysbox-runc"):
        options.update(runtime=runtime)
    return options


def _hostname(platform: dict[str, Any]) -> dict[str, str]:
    if platform.get("hostname"):
        return {"hostname": platform["hostname"]}
    return {"hostname": platform["name"]} if re.fullmatch(r"[^\W_][\w.-]{0,63}", platform["name"], re.ASCII) else {}


def _architecture(platform: str) -> str:
    name = re.sub("^linux/?", "", platform).partition("/")[0]
    return _ARCHITECTURES.get(name, name)


def _nofile(ulimits: list[str]) -> int:
    """The hard limit, which comes last."""
    hard = int(re.split("[=:]", ulimits[-1])[-1]) if ulimits else 0
    return _NO_LIMIT if hard < 0 else hard
