"""From the variables that reach a node, those that reach its sandboxes. Nothing that a node reports is among them."""

from __future__ import annotations

import getpass
from typing import Any, Callable, Mapping, NamedTuple

from ansible import constants, context
from ansible.module_utils.parsing.convert_bool import boolean
from ansible.plugins.loader import become_loader

from ...module_utils._errors import CordonError
from .._connection.node import ssh_option_definitions
from .._facts import refuse_forged

CONNECTION = "cordon.linux.sandbox"

_WAYS = {"local": "local", "ssh": "ssh", "smart": "ssh", "paramiko": "ssh", "paramiko_ssh": "ssh"}
_WAYS |= {"mitogen_local": "local", "mitogen_ssh": "ssh"}  # What Mitogen's strategies make of the first two.
_BECOME_OPTIONS = {"become_user": "user", "become_pass": "password", "become_exe": "exe", "become_flags": "flags"}
_OWN_VARIABLES = (
    *("cordon_via", "cordon_state_dir", "cordon_node_python", "cordon_warm", "cordon_max_output"),
    "cordon_reuse_session",
    *("cordon_node_become", "cordon_node_become_method"),
    *(f"cordon_node_become_{suffix}" for suffix in _BECOME_OPTIONS.values()),
)


class Route(NamedTuple):
    variables: dict[str, Any]
    origins: dict[str, str]  # For each variable that is a copy, the node's variable that it came from.


def is_secret(name: str) -> bool:
    return name.endswith(("_pass", "_password", "_passphrase", "_private_key"))


def configured_defaults() -> dict[str, Any]:
    """What ansible.cfg says where a node's variables are silent."""
    return {
        "ansible_connection": constants.DEFAULT_TRANSPORT,
        "ansible_become": constants.DEFAULT_BECOME,
        "ansible_become_method": constants.DEFAULT_BECOME_METHOD,
        "ansible_become_user": constants.DEFAULT_BECOME_USER,
    }


def to_sandboxes_of(node: str, variables: Mapping[str, Any], template: Callable[[Any], Any]) -> Route:
    """`variables` are the node's, on top of configured_defaults() or the keywords of a task."""
    refuse_forged(_OWN_VARIABLES, variables)

    def value(name: str) -> Any:
        return template(variables.get(name))

    origins = {name: name for name in (*_ssh_variables(), *_OWN_VARIABLES) if variables.get(name) is not None}
    interpreter = value("ansible_python_interpreter")
    if interpreter and not str(interpreter).startswith("auto"):
        origins.setdefault("cordon_node_python", "ansible_python_interpreter")
    found = {"ansible_connection": CONNECTION, "ansible_host": node, "cordon_via": _way(value("ansible_connection"))}
    escalates = value("cordon_node_become") if "cordon_node_become" in origins else _becomes(value, found["cordon_via"])
    if escalates:
        origins = {**_become_origins(variables, value), **origins}
    copies = {name: value(origin) for name, origin in origins.items()}
    return Route({**found, "cordon_node_become": escalates, **copies}, origins)


def _ssh_variables() -> list[str]:
    """Less pipelining, which is usually off for a node and costs a sandbox its speed."""
    names = [each["name"] for option in ssh_option_definitions().values() for each in option.get("vars", [])]
    return [name for name in names if name.startswith("ansible_") and not name.endswith("_pipelining")]


def _way(connection: Any) -> str:
    short = str(connection).replace("ansible.builtin.", "").replace("ansible.legacy.", "")
    if short not in _WAYS:
        raise CordonError(f"Its connection is {connection}.", "Sandboxes are reached only through ssh or local.")
    return _WAYS[short]


def _becomes(value: Callable[[str], Any], way: str) -> bool:
    """As in Ansible, becoming the user who logged in is left out, so root needs no sudo."""
    named = value("ansible_ssh_user") or value("ansible_user") or context.CLIARGS.get("remote_user")
    login = getpass.getuser() if way == "local" else named or constants.DEFAULT_REMOTE_USER
    same_user = login == value("ansible_become_user") and not constants.BECOME_ALLOW_SAME_USER
    return boolean(value("ansible_become") or False, strict=False) and not same_user


def _become_origins(variables: Mapping[str, Any], value: Callable[[str], Any]) -> dict[str, str]:
    method = value("cordon_node_become_method") or value("ansible_become_method")
    plugin = become_loader.get(method)
    if plugin is None:
        raise CordonError(f"Its become method is {method!r}, and there is no such plugin.")
    definitions = constants.config.get_configuration_definitions("become", plugin._load_name)
    origins = {"cordon_node_become_method": "ansible_become_method"}
    for option, suffix in _BECOME_OPTIONS.items():
        for each in definitions.get(option, {}).get("vars", []):  # The last one that is set counts.
            if variables.get(each["name"]):
                origins[f"cordon_node_become_{suffix}"] = each["name"]
    return origins
