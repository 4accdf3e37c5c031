"""Where a sandbox's secrets go: in the keeper's memory, and so in none of the sandbox's own files."""

from __future__ import annotations

from ..._keeper.secrets import FOLDER as ON_STAGE
from ..spec.secrets import FOLDER
from .inputs import Inputs
from .layout import Layout


def add(layout: Layout, inputs: Inputs, privileged: bool) -> None:
    path = layout.next_path()
    layout.folder(ON_STAGE)
    layout.read_only_view(ON_STAGE, path)
    layout.mount_point(FOLDER)
    layout.mount_staged(path, FOLDER, read_only=True)
    # Root's keeper is outside the outer user namespace. Any other is inside it.
    ids = inputs.identity.outer if privileged else inputs.identity.inner
    layout.secrets = {"files": inputs.spec.as_data()["secrets"], "ids": ids}
