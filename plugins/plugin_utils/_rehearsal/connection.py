"""The rehearsal connection: the sandbox connection, to a clone that it makes."""

from __future__ import annotations

import contextlib
import fnmatch
import getpass
import re
from typing import TYPE_CHECKING, Any, NamedTuple

from ansible import constants, context
from ansible.errors import AnsibleConnectionFailure, AnsibleError
from ansible.inventory.helpers import get_group_vars
from ansible.plugins.connection import ConnectionBase
from ansible.plugins.loader import connection_loader
from ansible.utils.display import Display

from .. import _internals
from .._connection import results
from .._connection.node import Node
from .._connection.plugin import SandboxConnection
from .._connection.session import Session, Target
from .._connection.task_variables import TaskVariables
from .._connection.temporary import Outcome
from . import actions, logins, tasks, vault
from .run import Run

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import Order

ALLOW_HINT = "To let it really run, list its name in cordon_rehearsal_allow."
_LOCAL = ("local", "ansible.builtin.local", "ansible.legacy.local")
_LIKE_SSH = re.compile(r"(ansible\.(builtin|legacy|netcommon)\.)?(local|ssh|smart|paramiko(_ssh)?|libssh)|.*rehearsal")
_NOT_INHERITED = ("sandbox", "inside_user", "image", "profile", "custom_profiles")
_LIMITS = ("memory", "disk", "cpus", "pids")
_BLOCK_DEVICE = re.compile(
    rb"/dev/(?:(?:[shv]d|xvd)[a-z]+\d*|(?:nvme|mmcblk|md|loop)\d\w*|(?:mapper|disk)/[\w/.:-]+)\b"
)


class _Visit(NamedTuple):
    """A task's time in one clone. The items of a loop share it, though Ansible may give each its own connection."""

    host: str
    clone: str
    task_id: str
    way: logins.Way


class RehearsalConnection(SandboxConnection):
    own_transport = "cordon.linux.rehearsal"
    _visit: _Visit | None = None  # A worker runs one task, so these three are the worker's.
    _has_changed = _has_failed = False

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
        self._task: Any = None
        self._run = Run.current()
        self._is_between_items = False

    def set_options(self, task_keys: Any = None, var_options: Any = None, direct: Any = None) -> None:
        self._is_between_items = True
        super().set_options(task_keys, var_options, direct)
        self._is_between_items = False

    def update_vars(self, variables: dict[str, Any]) -> None:
        self._task_variables, self._task = variables, None
        _internals.require_names(variables["hostvars"], "HostVars", ("_loader", "_inventory"))
        loader = variables["hostvars"]._loader
        self._run.begin(vault.is_in_use(loader))
        if vault.is_in_use(loader):
            vault.listen(self._run)
            vault.survey(self._run, loader, context.CLIARGS.get("inventory") or ())
        actions.review_all()
        super().update_vars(variables)

    @property
    def _host(self) -> str:
        return self._variables.delegate or self._task_variables["inventory_hostname"]

    def _note(self, part: str, kind: str, what: str, **more: object) -> None:
        """`part` is the part of the report that it goes to."""
        name = "a task with no_log" if self._task.no_log else self._task.name or self._task.action
        note = {"kind": kind, "detail": what.replace("{task}", repr(str(name))), **more}
        self._run.tell(part, host=self._task_variables["inventory_hostname"], note=note)

    # What runs on the controller

    def review(self, action: Any, task: Any) -> None:
        """Called with each action plugin before it runs, also with one that another has loaded."""
        if self._task is None:
            self._task = task
            self._take_own_connection(tasks.own_connection(task))
        if actions.is_harmless(action):
            return
        if self._stand_in or self.is_controllers_task() or not actions.uses_its_connection(action):
            self._allow_or_skip(action)
        elif task is self._task:
            self._note_what_is_real(action)

    def _take_own_connection(self, name: str | None) -> None:
        if name in _LOCAL and (stand_in := self.is_controllers_task() and self.stand_in_for_controller()):
            self.use_stand_in(stand_in)

    def _allow_or_skip(self, action: Any) -> None:
        if self._may_run_on_controller():
            self._note("real", "controller task", "Ran: {task}")
            return
        self._note("not_rehearsed", "controller task", "Not run: {task}")
        self._run.tell("skipped", name=str(self._task.get_name()), register=self._task.register)
        result = {
            "skipped": True,
            "changed": False,
            "msg": f"A rehearsal does not run the controller's tasks. {ALLOW_HINT}",
        }
        action.run = lambda *_, **__: dict(result)

    def _may_run_on_controller(self) -> bool:
        self._refuse_forged()
        name = str((self._settings["task_keys"] or {}).get("name") or "")
        is_named = any(each == name or fnmatch.fnmatchcase(name, each) for each in map(str, self.get_option("allow")))
        return (bool(name) and is_named) or (
            self.get_option("own_local_tasks") or self.get_option("local_tasks")
        ) == "controller"

    def _note_what_is_real(self, action: Any) -> None:
        name, args = str(self._task.action).rpartition(".")[2], self._task.args
        if name == "fetch" or (name == "synchronize" and args.get("mode") == "pull"):
            where = "" if self._task.no_log else f", in {args.get('dest')}"
            self._note("real", "files on the controller", f"Written by {{task}}{where}")
        elif not actions.is_builtin(action) and name != "synchronize":
            self._note("real", "action plugin", f"{self._task.action} ran its own code on the controller, for {{task}}")

    def is_controllers_task(self) -> bool:
        is_listed = self._host in self._task_variables["groups"]["all"]
        if self._variables.delegated_to_controller or (self._host in constants.LOCALHOST and not is_listed):
            return True
        chosen = (self._task and tasks.own_connection(self._task)) or (self._settings["task_keys"] or {}).get(
            "connection"
        )
        return chosen in _LOCAL and not self.node.is_local

    def stand_in_for_controller(self) -> Any:
        """review() decides whether anything gets to use it."""
        return self.local_connection()

    def _strayed_to_controller(self) -> bool:
        return False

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

    def _inventorys_connection(self) -> str | None:
        """The extra variable that chooses this connection hides it."""
        host = self._task_variables and self._task_variables["hostvars"]._inventory.hosts.get(self._host)
        return {**get_group_vars(host.get_groups()), **host.vars}.get("ansible_connection") if host else None

    def _way(self) -> str | None:
        return self._option("via") or ("local" if self._inventorys_connection() in _LOCAL else None)

    def _login(self) -> str:
        """Empty if only ssh's own configuration knows."""
        plain = Node(
            lambda name: self._way() if name == "via" else self._option(name), self._play_context, self._settings
        )
        return getpass.getuser() if plain.is_local else self._option("remote_user") or ""

    # The clone

    def inside_user(self) -> str:
        """Plays may log in as different users. The clone's own user is the first."""
        return self._login()

    def choose_interpreter(self, variables: TaskVariables) -> None:
        """The clone has the node's, so Ansible's own choice holds."""

    def target(self) -> Target:
        """Only the node knows the clone's name, so arrive() fills that in."""
        _internals.require(self._task is not None, "action_loader.get")
        node, visit = self.node, RehearsalConnection._visit
        login: logins.Login = {
            "host": self._host,
            "is_delegate": self._host != self._task_variables["inventory_hostname"],
            "options": logins.options_of(node, with_secrets=self._run.is_commands),
            "view": {name: list(map(str, self.get_option(name))) for name in ("show", "hide", "ignore")},
        }
        self._refuse_other_connections()
        self._run.add_node(login)
        if visit and visit.host != self._host:
            self._leave()
        return Target("", self.inside_user())

    def _refuse_other_connections(self) -> None:
        keyword = (self._settings["task_keys"] or {}).get("connection")
        chosen = str(tasks.own_connection(self._task) or self._inventorys_connection() or keyword or "ssh")
        if not _LIKE_SSH.fullmatch(chosen) and "{{" not in chosen:
            self._note("not_rehearsed", "connection", f"{{task}} would run through {chosen}.", unsure=True)
            raise AnsibleConnectionFailure(
                f"This task would run through the connection {chosen}, and only a node that is reached over SSH or"
                " locally can be cloned. Leave the host or the task out, with --limit or --skip-tags."
            )

    def arrive(self, session: Session, target: Target) -> Target:
        if not RehearsalConnection._visit:
            task = tasks.describe(self._task, self._task_variables["inventory_hostname"])
            try:
                answer = session.ask_of_rehearsal({"do": "begin", "order": self._order(), "task": task})
            except AnsibleError as error:
                raise AnsibleConnectionFailure(error.message) from None
            for warning in answer["warnings"]:
                Display().warning(str(warning))
            if answer["is_new"]:
                Display().display(
                    f"Rehearsal: {self._host} is not changed. Its tasks run in a clone.", constants.COLOR_VERBOSE
                )
            if context.CLIARGS.get("check"):
                detail = "With --check, tasks only predict, so the clone shows nothing. Leave that out."
                self._note("not_rehearsed", "check mode", detail, unsure=True)
            passwords = {"conn_pass": self._play_context.password, "become_pass": self._play_context.become_pass}
            way = logins.Way(logins.options_of(self.node, with_secrets=True), passwords, self._run_pid)
            RehearsalConnection._visit = _Visit(self._host, str(answer["clone"]), task["id"], way)
        return target._replace(sandbox=RehearsalConnection._visit.clone)

    def _order(self) -> Order:
        limits = self.get_option("limits")
        for name in set(limits) - set(_LIMITS):
            raise AnsibleConnectionFailure(f"cordon_rehearsal_limits has the key {name!r}. Use {', '.join(_LIMITS)}.")
        if self.get_option("lifetime") < 1:
            raise AnsibleConnectionFailure("cordon_rehearsal_lifetime must be a positive number of seconds.")
        return {
            "host": self._host,
            "run": self._run.info,
            "keep_earlier": self.get_option("keep_earlier"),
            "login": self._login(),
            "outbound": list(map(str, self.get_option("outbound"))),
            "package_sources": self.get_option("package_sources"),
            "start": list(map(str, self.get_option("start"))),
            "limits": {name: str(value) for name, value in limits.items()},
            "lifetime": self.get_option("lifetime"),
        }

    def exec_command(self, cmd: str, in_data: bytes | None = None, sudoable: bool = True) -> Outcome:
        status, stdout, stderr = outcome = super().exec_command(cmd, in_data, sudoable)
        if sudoable and not self._stand_in:
            result = results.result_in(stdout)
            RehearsalConnection._has_changed |= bool(result.get("changed", not result))
            RehearsalConnection._has_failed = bool(result.get("failed") or result.get("rc") or status)
        if status and not self._stand_in:
            for device in {each.decode() for each in _BLOCK_DEVICE.findall(stdout[:65536] + stderr[:65536])}:
                self._note(
                    "not_rehearsed", "block device", f"The clone has no {device}, which {{task}} may have needed."
                )
        return outcome

    def close(self) -> None:
        if not self._is_between_items:
            self._leave()
        super().close()

    def _leave(self) -> None:
        """Have the node note what the task did. If that fails, the next task or the report has it noted."""
        visit, RehearsalConnection._visit = RehearsalConnection._visit, None
        is_busy = self._remote_shell and self._remote_shell.busy.locked()
        was_cut_off = self._session and (is_busy or not self._session.is_open)
        if visit and not was_cut_off:
            said = tasks.said_by(self._task, self._has_changed, self._has_failed)
            with contextlib.suppress(AnsibleError):
                session = self._session or visit.way.connect()
                session.tell_of_rehearsal({"do": "end", "clone": visit.clone, "task_id": visit.task_id, "said": said})
                if session is not self._session:
                    session.close()
        RehearsalConnection._has_changed = RehearsalConnection._has_failed = False
