"""A sandbox's filesystem while it is being planned: the keeper's steps, and the runtime's mounts."""

from __future__ import annotations

import os

from ..._keeper.stage import STAGE
from ..._kernel.syscalls import MOUNT_ATTR_NODEV, MOUNT_ATTR_NOSUID, MOUNT_ATTR_RDONLY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Two layers on the stage surround the image's. One is above, and holds the files that name this sandbox. The other
# is below, and holds mount points, so that they neither hide what the image has nor count as the sandbox's changes.
ABOVE, BELOW = "above", "below"


class Layout:
    def __init__(self, idmapped: bool = False) -> None:
        self.idmapped = idmapped
        self.steps: list[dict[str, Any]] = []
        self.mounts: list[dict[str, Any]] = []
        self.env: dict[str, str] = {}
        self.follow: dict[str, str] = {}
        self.bus_proxies: list[list[str]] = []
        self.covers: list[list[str]] = []
        self.warnings: list[str] = []
        self.base = BELOW  # Where mount points are made.

    def step(self, do: str, **arguments: Any) -> None:
        """Add a step. _keeper/stage.py has a method for each."""
        self.steps.append({"do": do, **arguments})

    def mount(self, destination: str, kind: str, *options: str) -> None:
        self.step("place", path=self.base + destination, is_folder=True)
        self.mounts.append({"destination": destination, "type": kind, "source": kind, "options": list(options)})

    def mount_staged(self, path: str, destination: str, read_only: bool = False) -> None:
        """The stage's mount has its restrictions already. `read_only` only records that, for gVisor."""
        source = f"{STAGE}/{path}"
        mount = {"destination": destination, "type": "bind", "source": source, "options": ["rbind"]}
        self.mounts.append({**mount, "read_only": read_only})

    def next_path(self) -> str:
        return f"mounts/{len(self.steps)}"

    def share(self, source: str, destination: str, read_only: bool = True, devices: bool = False, **extra: Any) -> str:
        """Mount a path of the node, and return where it is on the stage. It must be resolved if it is untrusted."""
        path = self.next_path()
        self.step(
            "bind",
            source=source,
            path=path,
            attributes=attributes(read_only, devices),
            mountpoint=self.base + destination,
            **extra,
        )
        self.mount_staged(path, destination, read_only)
        return path

    def share_if_present(self, source: str, destination: str = "", **options: Any) -> None:
        if os.path.exists(source):
            self.share(os.path.realpath(source), destination or source, **options)

    def copy_if_present(self, source: str, path: str) -> None:
        try:
            with open(source, "rb") as stream:
                self.step("file", path=path, content=os.fsdecode(stream.read()))
        except OSError:
            pass


def attributes(read_only: bool, devices: bool = False) -> int:
    return MOUNT_ATTR_NOSUID | (0 if devices else MOUNT_ATTR_NODEV) | (MOUNT_ATTR_RDONLY if read_only else 0)
