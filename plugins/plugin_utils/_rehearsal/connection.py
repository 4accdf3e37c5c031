"""The rehearsal connection: the sandbox connection, to a clone that it makes."""

from __future__ import annotations

import fnmatch
from typing import Any

from ansible import constants, context
from ansible.errors import AnsibleConnectionFailure
from ansible.plugins.loader import connection_loader

from .. import _internals
from .._connection import results
from .._connection.node import Node
from .._connection.plugin import SandboxConnection
from .._connection.session import Session, Target
from .._connection.task_variables import TaskVariables
from .._connection.temporary import Outcome
from . import actions, excuses, fleet, tasks, vault
from .reach import LOCAL, Reach, can_be_cloned
from .run import Run
from .visit import Visit

ALLOW_HINT = "To let it really run, list its name in cordon_rehearsal_allow."
_NOT_INHERITED = ("sandbox", "inside_user", "image", "profile", "custom_profiles")
_NEED_A_STORE = (
    *("sandbox", "sandbox_info", "run", "image", "image_info", "network", "prune", "seccomp_policy", "snapshot"),
    *("preflight", "node_program", "add_sandbox_host", "molecule_instances"),
)
_MAX_EXAMINED = 65536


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
        elif str(task.resolved_action).partition("cordon.linux.")[2] in _NEED_A_STORE:
            detail = "Not run: {task}. A clone cannot see the node's sandboxes, nor have its own."
            self._note("not_rehearsed", "sandbox", detail, unsure=True)
            actions.skip(action, "A rehearsal cannot run Cordon's own modules, because a clone has no sandboxes.")
        elif task is self._task:
            self._note_what_is_real(action)

    def _take_own_connection(self, name: str | None) -> None:
        if name in LOCAL and (stand_in := self.is_controllers_task() and self.stand_in_for_controller()):
            self.use_stand_in(stand_in)

    def _allow_or_skip(self, action: Any) -> None:
        if self._may_run_on_controller():
            self._note("real", "controller task", "Ran: {task}")
            return
        self._note("not_rehearsed", "controller task", "Not run: {task}")
        self._run.tell("skipped", name=str(self._task.get_name()), register=self._task.register)
        actions.skip(action, f"A rehearsal does not run the controller's tasks. {ALLOW_HINT}")

    def _may_run_on_controller(self) -> bool:
        self._refuse_forged()
        name = str((self._settings["task_keys"] or {}).get("name") or "")
        is_named = any(each == name or fnmatch.fnmatchcase(name, each) for each in map(str, self.get_option("allow")))
        setting = self.get_option("own_local_tasks") or self.get_option("local_tasks")
        return (bool(name) and is_named) or setting == "controller"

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
        return self._chosen_connection(None) in LOCAL and not self.node.is_local

    def _chosen_connection(self, by_inventory: str | None) -> str:
        """What the task would use if this were no rehearsal."""
        by_playbook = self._task and tasks.own_connection(self._task)
        return str(by_playbook or by_inventory or (self._settings["task_keys"] or {}).get("connection") or "ssh")

    def stand_in_for_controller(self) -> Any:
        """review() decides whether anything gets to use it."""
        return self.local_connection()

    def _strayed_to_controller(self) -> bool:
        return False

    # The clone

    @property
    def _reach(self) -> Reach:
        host = self._host if self._task_variables else ""  # `meta: reset_connection` gives no variables.
        return Reach(self, host, self._variables.of_host, self._task_variables.get("hostvars"))

    @property
    def node(self) -> Node:
        return self._reach.node

    def inside_user(self) -> str:
        """Plays may log in as different users. The clone's own user is the first."""
        return self._reach.user

    def choose_interpreter(self, variables: TaskVariables) -> None:
        """The clone has the node's, so Ansible's own choice holds."""

    def target(self) -> Target:
        """Only the node knows the clone's name, so arrive() fills that in."""
        _internals.require(self._task is not None, "action_loader.get")
        reach = self._reach
        if not can_be_cloned(chosen := self._chosen_connection(reach.inventorys_connection)):
            self._note("not_rehearsed", "connection", f"{{task}} would run through {chosen}.", unsure=True)
            raise AnsibleConnectionFailure(
                f"This task would run through the connection {chosen}, and only a node that is reached over SSH or"
                " locally can be cloned. Leave the host or the task out, with --limit or --skip-tags."
            )
        if Visit.current and not Visit.current.covers(self._host, self._task):
            self._leave()
        if not Visit.current:
            is_delegate = self._host != self._task_variables["inventory_hostname"]
            becomes_root = bool(self.become) and self.become.get_option("become_user") in ("root", "0")
            self._run.add_node(reach.login(self._run, is_delegate, becomes_root))
            fleet.survey(self._run, reach, self._task.get_play(), self._task_variables, self._run_pid)
        return Target("", self.inside_user())

    def arrive(self, session: Session, target: Target) -> Target:
        visit = Visit.current
        if not visit:
            visit = Visit(self._run, self._reach, self._task, self._task_variables["inventory_hostname"], self._run_pid)
            visit.begin(session, fleet.members(self._run))
            Visit.current = visit
            if context.CLIARGS.get("check"):
                detail = "With --check, tasks only predict, so the clone shows nothing. Leave that out."
                self._note("not_rehearsed", "check mode", detail, unsure=True)
        if problem := visit.wake_what_is_needed(session, self._task):
            self._note("not_rehearsed", "service", problem, unsure=True)
        return target._replace(sandbox=visit.clone)

    def exec_command(self, cmd: str, in_data: bytes | None = None, sudoable: bool = True) -> Outcome:
        status, stdout, stderr = outcome = super().exec_command(cmd, in_data, sudoable)
        if sudoable and Visit.current and not self._stand_in:
            result = results.result_in(stdout)
            Visit.current.has_changed |= bool(result.get("changed", not result and not status))
            Visit.current.has_failed = bool(result.get("failed") or result.get("rc") or status)
            output = (stdout[:_MAX_EXAMINED] + stderr[:_MAX_EXAMINED]).decode(errors="replace")
            for kind, words in excuses.notes_on(output) if Visit.current.has_failed else ():
                self._note("not_rehearsed", kind, words)
        return outcome

    def close(self) -> None:
        if not self._is_between_items:
            self._leave()
        super().close()

    def _leave(self) -> None:
        visit, Visit.current = Visit.current, None
        is_busy = self._remote_shell and self._remote_shell.busy.locked()
        if visit and not (self._session and (is_busy or not self._session.is_open)):
            visit.end(self._session)
