"""Views of community.docker and containers.podman in which a few plugins are ours, and all the others are their own."""

from __future__ import annotations

import contextlib
from pathlib import Path

from . import collection

HERE = Path(__file__).parent
ACTIONS = "actions"  # The folder in which the modules' short names are found.
RECORD = "cordon_containers.json"
_COLLECTIONS = {"docker": "community/docker", "podman": "containers/podman"}
_MODULES = ("container", "container_info", "image", "network")
_CONNECTIONS = {"docker": ("docker", "docker_api"), "podman": ("podman",)}


def lay_out(folder: Path, search_path: list[Path]) -> None:
    """Only files are linked, never folders, since Molecule empties whatever folders it finds in its own."""
    for engine, name in _COLLECTIONS.items():
        real = collection.find(name, search_path)
        links = {each.relative_to(real): each for each in _files(real)} if real else {}
        for each in (f"{engine}_{module}.py" for module in _MODULES):
            links[Path("plugins/action", each)] = HERE / "engine_action.py"
            _link(folder / ACTIONS / each, HERE / "engine_action.py")
        for each in _CONNECTIONS[engine]:
            links[Path("plugins/connection", f"{each}.py")] = HERE / "connections" / f"{engine}.py"
        for place, target in links.items():
            _link(folder / "ansible_collections" / name / place, target.absolute())


def _files(real: Path) -> list[Path]:
    inside = [each for part in ("meta", "playbooks", "plugins", "roles") for each in (real / part).rglob("*")]
    return [each for each in (real / "MANIFEST.json", *inside) if each.is_file() and each.suffix != ".pyc"]


def _link(link: Path, target: Path) -> None:
    if link.is_symlink() and link.readlink() == target:
        return
    link.parent.mkdir(parents=True, exist_ok=True)
    link.unlink(missing_ok=True)
    with contextlib.suppress(FileExistsError):  # Another worker is laying out the same.
        link.symlink_to(target)
