"""The host variables that reach each instance of a run, for whoever has only an instance's name."""

from __future__ import annotations

import json
import os
from typing import Any

ROUTES = "cordon_routes.json"


def read(folder: str = "") -> dict[str, dict[str, Any]]:
    """The folder is Molecule's ephemeral directory."""
    folder = folder or os.environ.get("MOLECULE_EPHEMERAL_DIRECTORY", "")
    if not folder or not os.path.exists(os.path.join(folder, ROUTES)):
        return {}
    with open(os.path.join(folder, ROUTES)) as stream:
        return json.load(stream)


def as_container(host: dict[str, Any]) -> dict[str, Any]:
    """The same for the driver's connections, which leave the usual variables to the scenario."""
    login = {name: value for name, value in host.items() if name.startswith("ansible_")}
    own = {name: value for name, value in host.items() if name not in login}
    del login["ansible_connection"]
    return {**own, "cordon_molecule_route": login}
