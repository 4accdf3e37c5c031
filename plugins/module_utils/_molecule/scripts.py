"""Running a shell script as root in an instance."""

from __future__ import annotations

from .._keeper.client import Keeper
from .._sandbox.command import streams
from .._sandbox.lifecycle.stored import StoredSandbox

_SHOWN = 600


def run(sandbox: StoredSandbox, script: str, timeout: float) -> tuple[int, str]:
    """Return its exit status, and the end of its standard error as one printable line."""
    task = Keeper(sandbox.folder).start(["/bin/sh", "-ec", script], user="0")
    errors = streams.Capture(streams.CAPTURE_LIMIT)
    try:
        status = streams.pump(task, b"", streams.Capture(0), errors, timeout)
    finally:
        task.close()
    said = "".join(each if each.isprintable() else " " for each in errors.text()[-_SHOWN:])
    return status, " ".join(said.split())
