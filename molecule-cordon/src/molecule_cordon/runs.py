"""The copies of each run's record that the collection keeps for `molecule reset`, a folder to a run."""

from __future__ import annotations

import json
import os
import subprocess
from pathlib import Path
from typing import Mapping

from molecule import util

RECORD = "cordon.json"


def folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state", "molecule-cordon")


def abandoned() -> list[Path]:
    """The runs that Molecule has forgotten, so that no `molecule destroy` will ever find them."""
    copies = {path.parent: _read(path) for path in sorted(folder().glob(f"*/{RECORD}"))}
    return [run for run, copy in copies.items() if copy and _read(Path(copy["origin"])).get("name") != copy["name"]]


def destroy(run: Path, env: Mapping[str, str], inventory: str = "localhost,") -> None:
    """`run` is a folder that has a run's record."""
    env = {**env, "MOLECULE_EPHEMERAL_DIRECTORY": str(run), "CORDON_MOLECULE_RUNS": str(folder())}
    argv = ["ansible-playbook", f"--inventory={inventory}", str(Path(__file__).parent / "playbooks" / "destroy.yml")]
    if subprocess.run(argv, env=env, stdin=subprocess.DEVNULL).returncode:
        util.sysexit_with_message(f"Some instances remain. Try again, or delete {run} to forget them.", code=1)


def _read(path: Path) -> dict[str, str]:
    try:
        return json.loads(path.read_text())
    except FileNotFoundError:
        return {}
