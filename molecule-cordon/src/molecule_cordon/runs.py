"""The copies of each run's record that the collection keeps for `molecule reset`, a folder to a run."""

from __future__ import annotations

import json
import os
from pathlib import Path

RECORD = "cordon.json"


def folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state", "molecule-cordon")


def abandoned() -> list[Path]:
    """The runs that Molecule has forgotten, so that no `molecule destroy` will ever find them."""
    copies = {path.parent: _read(path) for path in sorted(folder().glob(f"*/{RECORD}"))}
    return [run for run, copy in copies.items() if copy and _read(Path(copy["origin"])).get("name") != copy["name"]]


def _read(path: Path) -> dict[str, str]:
    try:
        return json.loads(path.read_text())
    except FileNotFoundError:
        return {}
