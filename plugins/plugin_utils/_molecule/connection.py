"""The sandbox connection as a scenario written for a container engine expects it. The driver gives it those names."""

from __future__ import annotations

import re
from typing import Any

from ansible import constants
from ansible.errors import AnsibleConnectionFailure

from ...connection import sandbox
from .._connection.session import Target
from . import routes

_ROUTE = {"type": "dict", "default": {}, "vars": [{"name": "cordon_molecule_route"}]}
_NAMES = ("ansible_docker_host", "ansible_podman_host", "ansible_host")
_CONTAINER = {"type": "str", "vars": [{"name": each} for each in ("inventory_hostname", *_NAMES)]}


class Connection(sandbox.Connection):
    """`ansible_user` is the user inside, and the way to the node is in a variable that no role will set or read."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        definitions = constants.config.get_configuration_definitions("connection", self._load_name)
        constants.config.initialize_plugin_configuration_definitions(
            "connection", self._load_name, {**definitions, "route": _ROUTE, "container": _CONTAINER}
        )

    def set_options(self, task_keys: Any = None, var_options: Any = None, direct: Any = None) -> None:
        keywords, variables = dict(task_keys or {}), var_options or {}
        inside = variables.get("ansible_user") or keywords.get("remote_user")
        if not variables.get("cordon_sandbox"):
            variables = {**_by_container_name(keywords, variables), **variables}
        kept = {name: value for name, value in variables.items() if not _describes_a_login(name)}
        own = {"cordon_user": inside, **kept, **variables.get("cordon_molecule_route", {})}
        super().set_options({**keywords, "remote_user": None, "port": None}, own, direct)

    def target(self) -> Target:
        if not self.get_option("sandbox"):
            name = self.get_option("container")
            raise AnsibleConnectionFailure(f"This run has no container for {name}. Run molecule create.")
        return super().target()


def _by_container_name(keywords: dict[str, Any], variables: dict[str, Any]) -> dict[str, Any]:
    """A scenario that makes its own containers also has its own inventory, which knows only their names."""
    names = [*map(variables.get, _NAMES), keywords.get("delegate_to"), variables.get("inventory_hostname")]
    host = routes.read().get(str(next(filter(None, names), "")))
    return routes.as_container(host) if host else {}


def _describes_a_login(variable: str) -> bool:
    return variable.startswith("ansible_") and not re.search("_become_|_pipelining$|_timeout$", variable)
