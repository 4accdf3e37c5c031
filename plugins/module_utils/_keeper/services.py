"""What the keeper does for a sandbox besides running it: bus proxies, and copies of the node's files."""

from __future__ import annotations

import os
import select

from .._errors import CordonError
from .._kernel import syscalls
from . import spawn

FOLLOW_SECONDS = 1
_TIMEOUT = 60
_PR_SET_SECUREBITS, _PR_SET_NO_NEW_PRIVS, _SECBIT_NOROOT_LOCKED = 28, 38, 0b11


def start_bus_proxy(argv: list[str], null: int) -> None:
    """Start xdg-dbus-proxy, which writes to descriptor 3 when it listens and ends when the other end closes."""
    ready, notify = os.pipe()
    output = syscalls.memfd_create("proxy")
    spawn.spawn([argv[0], "--fd=3", *argv[1:]], [null, output, output, notify], _drop_capabilities)
    os.close(notify)
    if not (select.select([ready], [], [], _TIMEOUT)[0] and os.read(ready, 1)):
        said = os.pread(output, 2000, 0).decode(errors="replace").strip()
        raise CordonError(f"xdg-dbus-proxy did not start: {said}.", "Check the bus names under grants.")
    os.close(output)
    os.chmod(argv[2], 0o666)  # For whichever user the sandbox has. No one else can see the stage.


def _drop_capabilities() -> None:
    """The proxy keeps its user's ID, which the bus checks, but none of root's powers."""
    syscalls.prctl(_PR_SET_SECUREBITS, _SECBIT_NOROOT_LOCKED)
    syscalls.prctl(_PR_SET_NO_NEW_PRIVS, 1)


def follow(copies: dict[str, str]) -> None:
    """Bring the stage's copies of node files up to date. The sandbox has their folder read-only."""
    for source, copy in copies.items():
        content = _read(source)
        if content is not None and content != _read(copy):
            with open(f"{copy}.new", "wb") as stream:
                stream.write(content)
            os.rename(f"{copy}.new", copy)


def _read(path: str) -> bytes | None:
    try:
        with open(path, "rb") as stream:
            return stream.read()
    except OSError:
        return None
