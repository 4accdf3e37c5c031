"""Packs the collection with the driver, where Ansible finds it, and gives the two one version."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface

PLACE = "ansible_collections/cordon/linux"
PARTS = ("galaxy.yml", "LICENSE", "README.md", "meta", "playbooks", "plugins", "roles")


def collection(root: str) -> Path:
    """A source archive has its own copy, and in a clone it is the folder above."""
    for folder in (Path(root, PLACE), Path(root).parent):
        if (folder / "galaxy.yml").is_file():
            return folder
    raise RuntimeError("The collection cordon.linux is not around this folder. Install from a whole clone.")


class Version(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        galaxy = (collection(self.root) / "galaxy.yml").read_text()
        (metadata["version"],) = re.findall(r"^version: (\S+)", galaxy, re.MULTILINE)


class Collection(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build_data["force_include"].update({str(collection(self.root) / part): f"{PLACE}/{part}" for part in PARTS})
