"""The C library's part in ending a fork of the warm Python. This runs inside the sandbox.

exit() runs the destructors of every shared library, and a fork must first fault each one in. Under gVisor, that
doubles the time that it takes to end. The libraries that a fork inherited need only their streams flushed.
"""

from __future__ import annotations

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import NoReturn

try:
    _LIBC = __import__("ctypes").CDLL(None)
    _EXIT, _FLUSH = _LIBC.exit, _LIBC.fflush
    IS_AVAILABLE = True
except (ImportError, OSError, AttributeError):
    IS_AVAILABLE = False


def loaded_code() -> set[bytes]:
    """This process's executable mappings, or none if it cannot see them."""
    try:
        with open("/proc/self/maps", "rb") as stream:
            return {line for line in stream if b"xp " in line}
    except OSError:
        return set()


def end(status: int, inherited_code: set[bytes]) -> NoReturn:
    if not inherited_code or loaded_code() != inherited_code:
        _EXIT(status)
    _FLUSH(None)
    os._exit(status & 0xFF)
