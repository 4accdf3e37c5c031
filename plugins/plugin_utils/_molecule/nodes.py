"""The nodes of a Molecule run, and the way from the controller to an instance on one."""

from __future__ import annotations

import hashlib
import json
import os
import sys
from typing import Any, Dict

from ansible import constants

from .._documents import vol
from .._fleet import route
from .._fleet.schema import typed
from .command_lines import SSH_FLAGS

Node = Dict[str, Any]  # Its connection variables.


def parse_node(value: Any) -> Node:
    """Every node gets its own connection, become and interpreter, since the scenario's are meant for its instances."""
    if isinstance(value, str):
        user, _, host = value.strip().rpartition("@")
        value = {name: each for name, each in (("ansible_user", user), ("ansible_host", host)) if each}
    # An environment variable that is not set leaves a null.
    given = {name: each for name, each in typed("dict")(value).items() if each not in (None, "")}
    for name in given:
        if not str(name).startswith(("ansible_", "cordon_")):
            raise vol.Invalid("expected a connection variable, such as ansible_host", [name])
    connection = given.get("ansible_connection") or ("ssh" if {"ansible_host", "ansible_ssh_host"} & set(given) else "")
    if not connection and any(name in given for names in SSH_FLAGS.values() for name in names):
        raise vol.Invalid("it has SSH settings but no ansible_host")
    return {
        "ansible_connection": connection or "local",
        "ansible_become": False,
        "ansible_python_interpreter": "auto_silent" if connection else sys.executable,
        **given,
    }


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def as_hosts(nodes: list[Node]) -> list[dict[str, Any]]:
    """For each distinct node, the arguments of add_host."""
    return [
        {
            **({"ansible_pipelining": not node["ansible_become"]} if node["ansible_connection"] == "local" else {}),
            "ansible_interpreter_python_fallback": _system_pythons_first(),
            **node,
            "name": f"node{number}-{node.get('ansible_host', 'local')}",
            "cordon_molecule_node": key,
            "cordon_molecule_has_secret": any(map(route.is_secret, node)),
        }
        for number, (key, node) in enumerate({digest(each): each for each in nodes}.items(), 1)
    ]


def _system_pythons_first() -> list[str]:
    """Discovery takes the first name that is on PATH, even a version manager's shim for a Python that is not active."""
    names = constants.config.get_config_value("INTERPRETER_PYTHON_FALLBACK")
    return [*(os.path.join("/usr/bin", name) for name in names), *names]


def way_to(sandbox: str, node: Node) -> dict[str, Any]:
    """The host variables that reach a sandbox."""
    found = route.to_sandboxes_of("localhost", {**route.configured_defaults(), **node}, lambda value: value).variables
    # Molecule would otherwise put its own SSH options in place of the node's.
    return {"ansible_ssh_common_args": "", **found, "cordon_sandbox": sandbox}
