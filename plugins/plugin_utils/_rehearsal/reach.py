"""What a rehearsal connection's options say of one host: how to reach it as root, and which clone to ask for."""

from __future__ import annotations

import getpass
import json
import re
from typing import TYPE_CHECKING, Any, Mapping

from ansible import constants
from ansible.errors import AnsibleConnectionFailure
from ansible.inventory.helpers import get_group_vars
from ansible.inventory.host import Host
from ansible.playbook.play_context import PlayContext
from ansible.plugins.connection import ConnectionBase
from ansible.plugins.loader import connection_loader
from ansible.template import Templar

from .. import _internals
from .._connection.node import Node
from . import logins

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import Order
    from .run import Run

CONNECTION = "cordon.linux.rehearsal"
LOCAL = ("local", "ansible.builtin.local", "ansible.legacy.local")
_LIKE_SSH = re.compile(r"(ansible\.(builtin|legacy|netcommon)\.)?(local|ssh|smart|paramiko(_ssh)?|libssh)|.*rehearsal")
_LIMITS = ("memory", "disk", "cpus", "pids")
_AFTERWARDS = ("user", "port", "private_key_file", "password", "become", "become_password")


def can_be_cloned(connection: str) -> bool:
    return bool(_LIKE_SSH.fullmatch(connection)) or "{{" in connection


def outside_a_task(
    host: str, play: Any, passwords: Mapping[str, str | None], hostvars: Any, address: Mapping[str, Any] | None = None
) -> Reach:
    """As a task of that play would reach the host. `address` is for one that the inventory lacks."""
    _internals.require_names(hostvars, "HostVars", ("_variable_manager",))
    variables = hostvars._variable_manager.get_vars(play=play, host=hostvars._inventory.hosts.get(host) or Host(host))
    template = Templar(loader=hostvars._loader, variables=variables).template
    connection = connection_loader.get(CONNECTION, PlayContext(passwords=dict(passwords)), None)
    connection._play_context.become_method = template(play.become_method)
    names = constants.config.get_plugin_vars("connection", connection._load_name)
    keywords = {
        "remote_user": template(play.remote_user),
        "port": template(play.port),
        "password": passwords["conn_pass"],
    }
    settings = {name: template(variables[name]) for name in names if name in variables}
    connection.set_options(keywords, settings, {key: value for key, value in (address or {}).items() if value})
    return Reach(connection, host, variables, hostvars)


class Reach:
    def __init__(self, connection: Any, host: str, variables: Mapping[str, Any], hostvars: Any) -> None:
        """`variables` are that host's."""
        self._connection, self.host, self._variables, self._hostvars = connection, host, variables, hostvars

    def for_other(self, host: str, play: Any) -> Reach:
        """A password that Ansible asked for is every host's. One from this host's variables must go to no other."""
        given = self._connection._settings["var_options"] or {}
        asked = {
            key: None if any(name in given for name in names) else value
            for (key, value), names in zip(self.passwords.items(), logins.PASSWORD_VARIABLES.values())
        }
        return outside_a_task(host, play, asked, self._hostvars)

    def _option(self, name: str) -> Any:
        return ConnectionBase.get_option(self._connection, name)

    @property
    def passwords(self) -> dict[str, str | None]:
        play_context = self._connection._play_context
        return {"conn_pass": play_context.password, "become_pass": play_context.become_pass}

    @property
    def node(self) -> Node:
        def option(name: str) -> Any:
            if name == "node_become":
                return self.user != "root"
            if name == "node_become_method":
                method = self._option(name) or self._connection._play_context.become_method
                return "sudo" if method in (None, "cordon.linux.sandbox") else method
            if name == "node_python":
                named = self._variables.get("ansible_python_interpreter")
                return self._option(name) or (named if re.fullmatch(r"/[\w./-]+", str(named)) else None)
            return self._plain_option(name)

        return Node(option, self._connection._play_context, self._connection._settings)

    def _plain_option(self, name: str) -> Any:
        if name == "via" and self.inventorys_connection in LOCAL:
            return self._option(name) or "local"
        return self._option(name)

    @property
    def inventorys_connection(self) -> str | None:
        """The extra variable that chooses the rehearsal hides it."""
        host = self._hostvars._inventory.hosts.get(self.host) if self.host else None
        return {**get_group_vars(host.get_groups()), **host.vars}.get("ansible_connection") if host else None

    @property
    def user(self) -> str:
        """Empty if only ssh's own configuration knows."""
        plain = Node(self._plain_option, self._connection._play_context, self._connection._settings)
        return getpass.getuser() if plain.is_local else self._option("remote_user") or ""

    def way(self, run_pid: int) -> logins.Way:
        return logins.Way(logins.options_of(self.node, with_secrets=True), self.passwords, run_pid)

    def login(self, run: Run, is_delegate: bool, became_root: bool) -> logins.Login:
        afterwards = self._afterwards()
        if afterwards and not run.is_commands:
            afterwards = {name: value for name, value in afterwards.items() if "password" not in name}
        return {
            "host": self.host,
            "is_delegate": is_delegate,
            "became_root": became_root,
            "options": logins.options_of(self.node, with_secrets=run.is_commands),
            "order": self.order(run),
            "afterwards": afterwards,
            "view": {name: list(map(str, self._option(name))) for name in ("show", "hide", "ignore")},
        }

    def _afterwards(self) -> dict[str, Any] | None:
        given = self._option("login")
        for name in set(given) - set(_AFTERWARDS):
            raise AnsibleConnectionFailure(
                f"cordon_rehearsal_login has the key {name!r}. Use {', '.join(_AFTERWARDS)}."
            )
        if not re.fullmatch(r"[0-9]{1,5}", str(given.get("port", 0))):
            raise AnsibleConnectionFailure("The port in cordon_rehearsal_login must be a number.")
        return json.loads(json.dumps(dict(given), default=str)) if self._option("check_login") else None

    def order(self, run: Run) -> Order:
        limits = self._option("limits")
        for name in set(limits) - set(_LIMITS):
            raise AnsibleConnectionFailure(f"cordon_rehearsal_limits has the key {name!r}. Use {', '.join(_LIMITS)}.")
        if self._option("lifetime") < 1:
            raise AnsibleConnectionFailure("cordon_rehearsal_lifetime must be a positive number of seconds.")
        return {
            "host": self.host,
            "run": run.info,
            "keep_earlier": self._option("keep_earlier"),
            "login": self.user,
            "outbound": list(map(str, self._option("outbound"))),
            "package_sources": self._option("package_sources"),
            "start": list(map(str, self._option("start"))),
            "limits": {name: str(value) for name, value in limits.items()},
            "lifetime": self._option("lifetime"),
            "fleet": [],
            "is_wired": run.is_commands,
        }
