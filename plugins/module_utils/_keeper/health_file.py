"""The file that tells a sandbox's health. It is overwritten in place, which a full disk does not prevent."""

from __future__ import annotations

import fcntl
import json
import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Health

NAME = "health.json"
MAX_OUTPUT = 1024
_SIZE = 8 * MAX_OUTPUT  # JSON may take six bytes for one.


def unchecked() -> Health:
    return {"status": "starting", "checks": 0, "failing_streak": 0, "exit_code": None, "output": "", "at": None}


def encoded(health: Health) -> bytes:
    return json.dumps(health).encode().ljust(_SIZE)


def write(fd: int, health: Health) -> None:
    fcntl.flock(fd, fcntl.LOCK_EX)
    try:
        os.pwrite(fd, encoded(health), 0)
    except OSError:
        pass  # Readers see that it has grown old.
    finally:
        fcntl.flock(fd, fcntl.LOCK_UN)


def read(folder: str) -> Health | None:
    try:
        with open(os.path.join(folder, NAME), "rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_SH)
            return json.load(stream)
    except (FileNotFoundError, ValueError):
        return None
