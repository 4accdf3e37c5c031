"""The sandbox connection as a scenario written for a container engine expects it. The driver gives it those names."""

from __future__ import annotations

import re
from typing import Any

from ansible import constants

from ...connection import sandbox

_ROUTE = {"type": "dict", "default": {}, "vars": [{"name": "cordon_molecule_route"}]}


class Connection(sandbox.Connection):
    """`ansible_user` is the user inside, and the way to the node is in a variable that no role will set or read."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        definitions = constants.config.get_configuration_definitions("connection", self._load_name)
        constants.config.initialize_plugin_configuration_definitions(
            "connection", self._load_name, {**definitions, "route": _ROUTE}
        )

    def set_options(self, task_keys: Any = None, var_options: Any = None, direct: Any = None) -> None:
        keywords, variables = dict(task_keys or {}), var_options or {}
        inside = variables.get("ansible_user") or keywords.get("remote_user")
        kept = {name: value for name, value in variables.items() if not _describes_a_login(name)}
        own = {"cordon_user": inside, **kept, **variables.get("cordon_molecule_route", {})}
        super().set_options({**keywords, "remote_user": None, "port": None}, own, direct)


def _describes_a_login(variable: str) -> bool:
    return variable.startswith("ansible_") and not re.search("_become_|_pipelining$|_timeout$", variable)
