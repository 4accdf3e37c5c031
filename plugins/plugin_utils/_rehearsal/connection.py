"""The rehearsal connection: the sandbox connection, to a clone that it makes."""

from __future__ import annotations

import getpass
import re
from typing import TYPE_CHECKING, Any, NoReturn

from ansible import constants
from ansible.errors import AnsibleActionSkip, AnsibleConnectionFailure
from ansible.inventory.helpers import get_group_vars
from ansible.plugins.connection import ConnectionBase
from ansible.plugins.loader import connection_loader

from .._connection import pool
from .._connection.node import Node
from .._connection.plugin import SandboxConnection
from .._connection.session import Target
from .._connection.task_variables import TaskVariables
from .._connection.temporary import Outcome
from .notes import Notes, clone_name

if TYPE_CHECKING:
    from ...module_utils._rehearsal.clones import Order

_LOCAL = ("local", "ansible.builtin.local", "ansible.legacy.local")
_NOT_INHERITED = ("sandbox", "inside_user", "image", "profile", "custom_profiles")
_LIMITS = ("memory", "disk", "cpus", "pids")
_BLOCK_DEVICE = re.compile(
    rb"/dev/(?:(?:[shv]d|xvd)[a-z]+\d*|(?:nvme|mmcblk|md|loop)\d\w*|(?:mapper|disk)/[\w/.:-]+)\b"
)


class RehearsalConnection(SandboxConnection):
    own_transport = "cordon.linux.rehearsal"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        base = connection_loader.get("cordon.linux.sandbox", class_only=True)._load_name
        shared, own = (
            constants.config.get_configuration_definitions("connection", each) for each in (base, self._load_name)
        )
        inherited = {name: option for name, option in shared.items() if name not in _NOT_INHERITED}
        constants.config.initialize_plugin_configuration_definitions(
            "connection", self._load_name, {**inherited, **own}
        )
        super().__init__(*args, **kwargs)
        self._task_variables: dict[str, Any] = {}

    def update_vars(self, variables: dict[str, Any]) -> None:
        self._task_variables = variables
        super().update_vars(variables)
        if not self.get_option("keep_earlier"):
            for host in {variables["inventory_hostname"], self._host}:
                Notes(host).begin_run()

    @property
    def _host(self) -> str:
        return self._variables.delegate or self._task_variables["inventory_hostname"]

    def _note(self, kind: str, what: str) -> None:
        task = self._settings["task_keys"] or {}
        name = "a task with no_log" if task.get("no_log") else task.get("name") or task.get("action")
        Notes(self._task_variables["inventory_hostname"]).add(kind, what.format(task=repr(str(name))))

    # The way to the node

    def _option(self, name: str) -> Any:
        return ConnectionBase.get_option(self, name)

    @property
    def node(self) -> Node:
        def option(name: str) -> Any:
            if name == "node_become":
                return self._login() != "root"
            if name == "node_become_method":
                method = self._option(name) or self._play_context.become_method
                return "sudo" if method in (None, "cordon.linux.sandbox") else method
            if name == "node_python":
                named = self._variables.of_host.get("ansible_python_interpreter")
                return self._option(name) or (named if re.fullmatch(r"/[\w./-]+", str(named)) else None)
            return self._way() if name == "via" else self._option(name)

        return Node(option, self._play_context, self._settings)

    def _way(self) -> str | None:
        """The extra variable that chooses this connection hides an inventory's `ansible_connection: local`."""
        inventory = getattr(self._task_variables.get("hostvars"), "_inventory", None)
        host = inventory and inventory.hosts.get(self._host)
        declared = {**get_group_vars(host.get_groups()), **host.vars}.get("ansible_connection") if host else None
        return self._option("via") or ("local" if declared in _LOCAL else None)

    def _login(self) -> str:
        """Empty if only ssh's own configuration knows."""
        plain = Node(
            lambda name: self._way() if name == "via" else self._option(name), self._play_context, self._settings
        )
        return getpass.getuser() if plain.is_local else self._option("remote_user") or ""

    # Choices

    def inside_user(self) -> str:
        """Plays may log in as different users. The clone's own user is the first."""
        return self._login()

    def target(self) -> Target:
        limits = self.get_option("limits")
        for name in set(limits) - set(_LIMITS):
            raise AnsibleConnectionFailure(f"cordon_rehearsal_limits has the key {name!r}. Use {', '.join(_LIMITS)}.")
        if self.get_option("lifetime") < 1:
            raise AnsibleConnectionFailure("cordon_rehearsal_lifetime must be a positive number of seconds.")
        order: Order = {
            "run": pool.run_token(),
            "keep_earlier": self.get_option("keep_earlier"),
            "login": self._login(),
            "outbound": list(map(str, self.get_option("outbound"))),
            "start": list(map(str, self.get_option("start"))),
            "limits": {name: str(value) for name, value in limits.items()},
            "lifetime": self.get_option("lifetime"),
        }
        return Target(clone_name(self._host), self.inside_user(), {"rehearsal": order}, ensure=True)

    def choose_interpreter(self, variables: TaskVariables) -> None:
        """The clone has the node's, so Ansible's own choice holds."""

    def is_controllers_task(self) -> bool:
        is_listed = self._host in self._task_variables["groups"]["all"]
        if self._variables.delegated_to_controller or (self._host in constants.LOCALHOST and not is_listed):
            return True
        return (self._settings["task_keys"] or {}).get("connection") in _LOCAL and not self.node.is_local

    def stand_in_for_controller(self) -> Any:
        return super().stand_in_for_controller() or _Skipping(self)

    def _strayed_to_controller(self) -> bool:
        return False

    def exec_command(self, cmd: str, in_data: bytes | None = None, sudoable: bool = True) -> Outcome:
        outcome = super().exec_command(cmd, in_data, sudoable)
        if outcome[0] and not self._stand_in:
            for device in set(_BLOCK_DEVICE.findall(outcome[1][:65536] + outcome[2][:65536])):
                self._note("block device", f"The clone has no {device.decode()}, which {{task}} may have needed.")
        return outcome


class _Skipping:
    """In the place of the controller's own connection."""

    transport = "local"

    def __init__(self, connection: RehearsalConnection) -> None:
        self._connection, self.default_user = connection, getpass.getuser()

    def get_option(self, _: str) -> bool:
        return True

    def set_become_plugin(self, _: object) -> None:
        pass

    def exec_command(self, *_: object) -> NoReturn:
        self._connection._note("controller task", "Not run: {task}")
        raise AnsibleActionSkip(
            "A rehearsal does not run the controller's tasks, unless cordon_local_tasks is controller."
        )

    put_file = fetch_file = exec_command
