"""What a rehearsal's clone gives to a plan: the node's own filesystems, and the program that makes it pass for it."""

from __future__ import annotations

from .inputs import Given

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypedDict

    from ..._keeper.shapes import NodeMount
    from .layout import Layout

    class Clone(TypedDict):
        """The node itself, in the place of an image."""

        mounts: list[NodeMount]
        program: dict[str, str]  # The files of the folder that `command` runs from.
        command: list[str]  # The first process. Where the node has systemd, it is to execute that.
        login: dict[str, str]  # Its lines for passwd and group, if the node has them from a directory such as LDAP.
        boots: bool
        lifetime: float
        router_rules: str  # Release 0.3.0 stored neither of these.
        router_names: str


PROGRAM = "/dev/.rehearsal"
_OOM_SCORE = 500  # When the node runs out of memory, the clone goes first.


def given_by(clone: Clone | None) -> Given:
    if clone is None:
        return Given()

    def add_root(layout: Layout, own_files: str) -> None:
        layout.steps.append({"do": "clone", "path": "root", "mounts": clone["mounts"], "own_files": own_files})
        for name, content in clone["program"].items():
            layout.file(f"program/{name}", content)
        path = layout.next_path()
        layout.read_only_view("program", path)
        layout.mount_staged(path, PROGRAM, read_only=True)

    command = clone["command"]
    return Given(
        add_root=add_root,
        first_command=(command, {"args": [], "wrapper": command} if clone["boots"] else None),
        first_user="0",
        process=(("oomScoreAdj", _OOM_SCORE),),
        accounts=tuple(clone["login"].items()),
        router_rules=clone.get("router_rules", ""),
        router_names=clone.get("router_names"),
        shows_as_container=False,
        background=True,
        lifetime=clone["lifetime"],
    )
