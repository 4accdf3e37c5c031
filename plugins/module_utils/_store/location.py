"""Where the store is and what may be named in it. The relay imports this, so it stays light."""

from __future__ import annotations

import os

from .._errors import CordonError

MAX_NAME_LENGTH = 128
ROOTS_STORE = "/var/lib/cordon"


def state_directory(given: str | None = None) -> str:
    path = given or os.environ.get("CORDON_STATE_DIR")
    if not path:
        data_home = os.environ.get("XDG_DATA_HOME") or "~/.local/share"
        path = ROOTS_STORE if os.geteuid() == 0 else f"{data_home}/cordon"
    return os.path.abspath(os.path.expanduser(path))


def check_name(kind: str, name: str) -> str:
    """Return the name of a sandbox, image or policy if it is safe as a file name, a unit name and an argument."""
    fits = name.isascii() and name[:1].isalnum() and all(each.isalnum() or each in "._-" for each in name)
    if not fits or len(name) > MAX_NAME_LENGTH:
        raise CordonError(
            f"{name[: 2 * MAX_NAME_LENGTH]!r} is not a valid {kind} name.",
            f"Use up to {MAX_NAME_LENGTH} ASCII letters, digits, '.', '_' and '-', starting with a letter or a digit.",
        )
    return name
