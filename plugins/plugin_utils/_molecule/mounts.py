"""A platform's volumes, mounts and tmpfs, as Docker and Podman write them."""

from __future__ import annotations

import os
import re
from typing import Any, NamedTuple

from ...module_utils._errors import CordonError

# Scenarios mount these so that systemd and modprobe work. The system profile has its own.
_FROM_THE_PROFILE = re.compile(r"/sys/fs/cgroup(/.*)?|(/usr)?/lib/modules(/.*)?")
_VOLUME_FLAGS = re.compile(
    "ro|rw|z|Z|cached|delegated|consistent|nocopy|r?private|r?slave|r?shared|r?bind|no(suid|dev)"
)
_IDLE_TMPFS_FLAGS = ("", "defaults", "relatime", "noatime", "strictatime", "tmpcopyup", "notmpcopyup", "rprivate")


class Mounts(NamedTuple):
    volumes: list[Any]
    folders: list[str]
    tmpfs: list[str]
    wants_system: bool


class _Volume(NamedTuple):
    source: str  # A path, or the name of an engine's volume, or nothing.
    target: str
    read_only: bool


def translate(platform: dict[str, Any], platforms: list[dict[str, Any]], directory: str) -> Mounts:
    volumes = [each for each in platform.get("volumes", []) if isinstance(each, dict)]
    folders, wants_system = [], False
    for source, target, read_only in _volumes(platform):
        if _FROM_THE_PROFILE.fullmatch(target):
            wants_system = True
        elif source.startswith(("/", "~", ".")):
            path = source if source.startswith("~") else os.path.normpath(os.path.join(directory, source))
            volumes.append({"src": path, "dst": target, "read_only": read_only})
            folders.append(path)
        elif source and sum(each.source == source for other in platforms for each in _volumes(other)) > 1:
            raise CordonError(
                f"The volume {source!r} is mounted more than once, and sandboxes have no named volumes.",
                "Write the path of a folder on the node in place of that name.",
            )
    tmpfs = [*map(_tmpfs, platform.get("tmpfs", [])), *map(_tmpfs_mount, _mounts(platform, "tmpfs"))]
    own = [each for each in tmpfs if not _FROM_THE_PROFILE.fullmatch(each.partition(":")[0])]
    return Mounts(volumes, folders, own, wants_system or own != tmpfs)


def _mounts(platform: dict[str, Any], *kinds: str) -> list[dict[str, Any]]:
    return [each for each in platform.get("mounts", []) if each["type"] in kinds]


def _volumes(platform: dict[str, Any]) -> list[_Volume]:
    return [
        *(_volume(str(each)) for each in platform.get("volumes", []) if not isinstance(each, dict)),
        *(
            _Volume(each.get("source", ""), os.path.normpath(each["target"]), each.get("read_only", False))
            for each in _mounts(platform, "bind", "volume")
        ),
    ]


def _volume(text: str) -> _Volume:
    parts = text.strip().split(":")
    has_flags = len(parts) > 1 and not parts[-1].startswith("/")
    flags = [each.strip() for each in parts.pop().split(",")] if has_flags else []
    if len(parts) > 2 or not all(map(_VOLUME_FLAGS.fullmatch, flags)):
        raise CordonError(f"{text!r} is not a volume that a sandbox can have.", "Write /on/node:/inside, or add :ro.")
    return _Volume(parts[0] if len(parts) == 2 else "", os.path.normpath(parts[-1]), "ro" in flags)


def _tmpfs(text: str) -> str:
    path, _, flags = text.partition(":")
    kept = [each for each in flags.split(",") if each.strip() not in _IDLE_TMPFS_FLAGS]
    if os.path.normpath(path) == "/run" and "mode=" not in flags:  # sshd and systemd distrust one that all may write.
        kept.append("mode=755")
    return f"{path}:{','.join(kept)}".rstrip(":")


def _tmpfs_mount(mount: dict[str, Any]) -> str:
    flags = [f"{name}={mount[f'tmpfs_{name}']}" for name in ("size", "mode") if f"tmpfs_{name}" in mount]
    return _tmpfs(f"{mount['target']}:{','.join(flags)}")
