"""What sending a large layer needs beyond Ansible's put_file, which takes whole files and says nothing meanwhile."""

from __future__ import annotations

import time

from ansible.utils.display import Display

from ...module_utils._images import blobs
from ...module_utils._images.blobs import Blob, Extent
from ...module_utils._images.workspace import Workspace, save, version_of

PIECE_SIZE = 32 << 20
_MAX_PIECES = 100  # Their paths have to fit on one command line.
_QUIET_SECONDS = 5


class Progress:
    """Shows a line every few seconds, and so none for work that is soon done."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._last = time.monotonic()

    def show(self, line: str) -> None:
        if time.monotonic() - self._last >= _QUIET_SECONDS:
            self._last = time.monotonic()
            Display().display(f"{self._subject}: {line}", stderr=True)


def pieces_of(blob: Blob, workspace: Workspace) -> Blob:
    """The same bytes as whole files of a moderate size, cut once for all nodes."""
    if not blob:
        return blob
    (whole,) = blob
    if whole.size <= PIECE_SIZE and blob == blobs.whole_file(whole.path):
        return blob
    step = max(PIECE_SIZE, whole.size // _MAX_PIECES + 1)

    def cut(folder: str) -> list[str]:
        parts = [
            Extent(whole.path, whole.offset + start, min(step, whole.size - start))
            for start in range(0, whole.size, step)
        ]
        return [save(blobs.read([part]), folder, str(part.offset)) for part in parts]

    return [blobs.whole_file(path)[0] for path in workspace.once(["pieces", version_of(whole.path), whole], cut)]
