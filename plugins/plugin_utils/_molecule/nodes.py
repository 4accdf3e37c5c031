"""The nodes of a Molecule run, and the way from the controller to an instance on one."""

from __future__ import annotations

import hashlib
import json
import os
import shlex
import sys
from typing import Any, Dict

from ansible import constants

from .._documents import vol
from .._fleet import route
from .._fleet.schema import typed

Node = Dict[str, Any]  # Its connection variables.

_SHELL = "command -v bash >/dev/null && exec bash -l; exec sh -l"
_DATA_HOME = '$([ "$(id -u)" = 0 ] && echo /var/lib || echo "${XDG_DATA_HOME:-$HOME/.local/share}")'
_DEFAULT_STORE = f'"${{CORDON_STATE_DIR:-{_DATA_HOME}/cordon}}"'
_SSH_FLAGS = {
    "-l": ("ansible_ssh_user", "ansible_user"),
    "-p": ("ansible_ssh_port", "ansible_port"),
    "-i": ("ansible_ssh_private_key_file", "ansible_private_key_file"),
}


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
    if not connection and any(name in given for names in _SSH_FLAGS.values() for name in names):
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


def as_container(host: dict[str, Any]) -> dict[str, Any]:
    """The same for the driver's connections, which leave the usual variables to the scenario."""
    login = {name: value for name, value in host.items() if name.startswith("ansible_")}
    own = {name: value for name, value in host.items() if name not in login}
    del login["ansible_connection"]
    return {**own, "cordon_molecule_route": login}


def login_command(host: dict[str, Any]) -> str:
    """The command line that gives a terminal a shell in the sandbox which these host variables reach."""
    store = str(host.get("cordon_state_dir") or "")
    folder = f'"$HOME"/{shlex.quote(store[2:])}' if store.startswith("~/") else store and shlex.quote(store)
    arguments = shlex.join([host["cordon_sandbox"], "--", "sh", "-c", _SHELL])
    argv = ["sh", "-c", f"exec {folder or _DEFAULT_STORE}/bin/cordon exec {arguments}"]
    if host["cordon_node_become"]:
        method = str(host["cordon_node_become_method"]).rpartition(".")[2]
        program, user = host.get("cordon_node_become_exe") or method, str(host["cordon_node_become_user"])
        argv = [program, user, "-c", shlex.join(argv)] if method == "su" else [program, "-u", user, *argv]
    if host["cordon_via"] == "local":
        return shlex.join(argv)
    ssh = [host.get("ansible_ssh_executable", "ssh"), "-t"]
    for flag, names in _SSH_FLAGS.items():
        ssh += next(([flag, str(host[name])] for name in names if name in host), [])
    for name in ("ansible_ssh_args", "ansible_ssh_common_args", "ansible_ssh_extra_args"):
        ssh += shlex.split(host.get(name, ""))
    return shlex.join([*ssh, "--", str(host.get("ansible_ssh_host") or host["ansible_host"]), shlex.join(argv)])
