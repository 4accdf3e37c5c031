"""The filesystem of a rehearsal: the node's own, copy-on-write, and the program that makes it pass for the node."""

from __future__ import annotations

from .layout import Layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .inputs import Clone

PROGRAM = "/dev/.rehearsal"
OOM_SCORE = 500  # When the node runs out of memory, the clone goes first.


def add(layout: Layout, clone: Clone, own_files: str) -> None:
    layout.steps.append({"do": "clone", "path": "root", "mounts": clone["mounts"], "own_files": own_files})
    for name, content in clone["program"].items():
        layout.file(f"program/{name}", content)
    path = layout.next_path()
    layout.read_only_view("program", path)
    layout.mount_staged(path, PROGRAM, read_only=True)
