"""Keeps a container engine's socket out of an instance. Whoever can open one has the power of the engine's owner."""

from __future__ import annotations

import glob
import os
import re
from typing import Any

WARNING = (
    "The volume {} is left out, because it would hand over a container engine's socket. If the role needs an engine,"
    " have prepare.yml install one inside, with privileged: true."
)
_ENGINES = "docker|dockerd|cri-dockerd|dockershim|podman|containerd|crio|buildkit|buildkitd"
_SOCKET = re.compile(rf".*/({_ENGINES})(\.raw)?\.sock(\.\w+)?")
_ENGINES_FOLDER = re.compile(rf"(/var)?/run(/user/\d+)?/({_ENGINES})")
_USUAL_FOLDERS = ("/run", "/run/*", "/run/k3s/*", "/run/user/*", "/run/user/*/*", "~/.docker/*")


def leave_out(volumes: list[Any]) -> tuple[list[Any], list[str]]:
    """Return the volumes that may be mounted, and the sources of the others."""
    left_out = [_source(each) for each in volumes if _gives_a_socket(os.path.expanduser(_source(each)))]
    return [each for each in volumes if _source(each) not in left_out], left_out


def _source(volume: Any) -> str:
    return str(volume.get("src", "")) if isinstance(volume, dict) else str(volume).partition(":")[0]


def _gives_a_socket(source: str) -> bool:
    real = os.path.realpath(source)
    if any(_SOCKET.fullmatch(each) or _ENGINES_FOLDER.fullmatch(each) for each in (os.path.normpath(source), real)):
        return True
    folders = (*map(os.path.expanduser, _USUAL_FOLDERS), glob.escape(real))
    sockets = [each for folder in folders for each in glob.glob(f"{folder}/*.sock") if _SOCKET.fullmatch(each)]
    return any(os.path.commonpath([real, os.path.realpath(each)]) == real for each in sockets)
