"""A sandbox's filesystem while it is being planned: the keeper's steps, and the runtime's mounts."""

from __future__ import annotations

import os

from ..._keeper.stage import STAGE
from ..._kernel.syscalls import MOUNT_ATTR_NODEV, MOUNT_ATTR_NOSUID, MOUNT_ATTR_RDONLY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Sequence, TypedDict

    from ..._keeper.shapes import Idmap, Owner, Secrets, Step, Sysctls

    class Mount(TypedDict):
        destination: str
        type: str
        source: str
        options: list[str]
        read_only: bool  # Not part of the OCI configuration.


# Two layers on the stage surround the image's. One is above, and holds the files that name this sandbox. The other
# is below, and holds mount points, so that they neither hide what the image has nor count as the sandbox's changes.
ABOVE, BELOW = "above", "below"


class Layout:
    def __init__(self, idmapped: bool = False) -> None:
        self.idmapped = idmapped
        self.steps: list[Step] = []
        self.mounts: list[Mount] = []
        self.env: dict[str, str] = {}
        self.follow: dict[str, str] = {}
        self.bus_proxies: list[list[str]] = []
        self.sysctls: Sysctls | None = None
        self.secrets: Secrets | None = None
        self.warnings: list[str] = []
        self.base = BELOW  # Where mount points are made.

    def folder(self, path: str, mode: int = 0o755, owner: Owner | None = None) -> None:
        self.steps.append({"do": "folder", "path": path, "mode": mode, "owner": owner})

    def file(self, path: str, content: str, mode: int = 0o644) -> None:
        self.steps.append({"do": "file", "path": path, "content": content, "mode": mode})

    def symlink(self, path: str, target: str) -> None:
        self.steps.append({"do": "symlink", "path": path, "target": target})

    def mount_point(self, destination: str) -> None:
        self.steps.append({"do": "mount_point", "path": self.base + destination})

    def tmpfs(self, path: str, size: int = 0) -> None:
        self.steps.append({"do": "tmpfs", "path": path, "size": size})

    def restrict(self, path: str, attributes: int) -> None:
        self.steps.append({"do": "restrict", "path": path, "attributes": attributes})

    def read_only_view(self, source: str, path: str) -> None:
        self.steps.append({"do": "read_only_view", "path": path, "source": source})

    def hold_reference(self, path: str) -> None:
        self.steps.append({"do": "hold_reference", "path": path})

    def bind(
        self,
        source: str,
        path: str,
        attributes: int,
        idmap: Idmap = "",
        destination: str = "",
        hide: Sequence[str] = (),
        create: bool = False,
        inode: list[int] | None = None,
    ) -> None:
        """Attach a path of the node to the stage. It must be resolved if it is untrusted."""
        self.steps.append(
            {
                "do": "bind",
                "path": path,
                "source": source,
                "attributes": attributes,
                "idmap": idmap,
                "mount_point": destination and self.base + destination,
                "hide": hide,
                "create": create,
                "inode": inode,
            }
        )

    def mount(self, destination: str, kind: str, *options: str) -> None:
        self.mount_point(destination)
        self.mounts.append(
            {"destination": destination, "type": kind, "source": kind, "options": list(options), "read_only": False}
        )

    def mount_staged(self, path: str, destination: str, read_only: bool = False) -> None:
        """The stage's mount has its restrictions already. `read_only` only records that, for gVisor."""
        source = f"{STAGE}/{path}"
        self.mounts.append(
            {"destination": destination, "type": "bind", "source": source, "options": ["rbind"], "read_only": read_only}
        )

    def next_path(self) -> str:
        return f"mounts/{len(self.steps)}"

    def share(
        self,
        source: str,
        destination: str,
        read_only: bool = True,
        devices: bool = False,
        idmap: Idmap = "",
        hide: Sequence[str] = (),
        inode: list[int] | None = None,
    ) -> str:
        """Mount a path of the node in the sandbox, and return where it is on the stage."""
        path = self.next_path()
        self.bind(source, path, attributes(read_only, devices), idmap, destination, hide, inode=inode)
        self.mount_staged(path, destination, read_only)
        return path

    def share_if_present(self, source: str, destination: str = "", hide: Sequence[str] = ()) -> None:
        if os.path.exists(source):
            self.share(os.path.realpath(source), destination or source, hide=hide)

    def copy_if_present(self, source: str, path: str) -> None:
        try:
            with open(source, "rb") as stream:
                self.file(path, os.fsdecode(stream.read()))
        except OSError:
            pass


def attributes(read_only: bool, devices: bool = False) -> int:
    return MOUNT_ATTR_NOSUID | (0 if devices else MOUNT_ATTR_NODEV) | (MOUNT_ATTR_RDONLY if read_only else 0)
