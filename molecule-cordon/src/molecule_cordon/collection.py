"""Whether the copy of cordon.linux that Ansible will load is the one that this driver was made with."""

from __future__ import annotations

import json
import sys
from pathlib import Path

import yaml


def find(name: str, search_path: list[Path]) -> Path | None:
    """The copy of NAMESPACE/NAME that Ansible will load. It searches Python's path last."""
    roots = [each.parent if each.name == "ansible_collections" else each for each in search_path]
    copies = (Path(root, "ansible_collections", name) for root in (*roots, *map(Path, sys.path)))
    return next((each for each in copies if each.is_dir()), None)


def mismatch(search_path: list[Path], version: str) -> str | None:
    """What is wrong, and how to mend it. The driver's own copy is on Python's path."""
    first = find("cordon/linux", search_path)
    if first is None:
        return "The collection cordon.linux, which comes with molecule-cordon, is missing. Reinstall molecule-cordon."
    found = _version(first)
    if found != version:
        return (
            f"molecule-cordon {version} needs the same version of the collection cordon.linux, but Ansible would load"
            f" {found} from {first}. Upgrade that copy with `ansible-galaxy collection install --force`, or delete"
            " it to use the one that comes with the driver."
        )
    return None


def _version(folder: Path) -> str:
    if (folder / "MANIFEST.json").is_file():
        return str(json.loads((folder / "MANIFEST.json").read_bytes())["collection_info"]["version"])
    if (folder / "galaxy.yml").is_file():
        return str(yaml.safe_load((folder / "galaxy.yml").read_bytes())["version"])
    return "an unknown version"
