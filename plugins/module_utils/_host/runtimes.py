"""The programs of the node that a sandbox is made with."""

from __future__ import annotations

import os

from .._errors import CordonError
from .._kernel import processes

_INSTALL = "Install it, for example with the role cordon.linux.host."


def installed() -> dict[str, str]:
    """The namespace runtimes that are present, the quicker first."""
    found = {name: processes.find_program(name) for name in ("crun", "runc")}
    return {name: path for name, path in found.items() if path}


def candidates(runtime: str) -> list[str]:
    """The programs to try in turn. gVisor's outer sandbox may be made by either."""
    present = installed()
    paths = [path for name, path in present.items() if runtime in (name, "auto", "runsc")]
    if not paths:
        missing = runtime if runtime in ("crun", "runc") else "runc or crun"
        raise CordonError(f"This sandbox needs the runtime {missing}, which is not installed.", _INSTALL, "no_runtime")
    return paths


def command(path: str) -> list[str]:
    """A runtime's command line, told to leave cgroups to the keeper."""
    return [path, "--cgroup-manager=disabled" if os.path.basename(path) == "crun" else "--rootless=true"]


def find_init() -> str | None:
    """A static init, which runs in any image."""
    return processes.find_program("catatonit", "/usr/libexec/catatonit", "/usr/libexec/podman")


def network_helper() -> str:
    path = processes.find_program("slirp4netns") or processes.find_program("pasta")
    if not path:
        raise CordonError("A private network needs slirp4netns or pasta, and neither is installed.", _INSTALL)
    return path
