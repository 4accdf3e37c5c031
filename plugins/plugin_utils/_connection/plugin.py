"""The connection plugin's class. A connection that builds on it overrides the methods under "Choices"."""

from __future__ import annotations

import gc
import getpass
import re
import shlex
import sys
from typing import TYPE_CHECKING, Any, Iterable

from ansible import constants
from ansible.errors import AnsibleConnectionFailure, AnsibleError
from ansible.plugins.connection import ConnectionBase
from ansible.plugins.loader import connection_loader
from ansible.utils.display import Display

from ...module_utils._keeper.fields import MAX_COMMAND, encode
from ...module_utils._relay.frames import MAX_PAYLOAD
from .. import _internals
from . import denials, hostname, options, results, transfer
from .commands import Command
from .escalation import Escalation
from .node import Node
from .session import Session, Sink, Target
from .task_variables import TaskVariables
from .temporary import Outcome, TemporaryFolders

if TYPE_CHECKING:
    from .rsync import RemoteShell

display = Display()

_BECOME_PLUGIN = "cordon.linux.sandbox"
_RSYNC_TRANSPORT = "community.docker.docker"  # rsync.py says why.
_DELEGATION_HINT = (
    "This task is delegated to localhost, where the play's ansible_connection applies too. To run such tasks on the"
    " controller itself, set `cordon_local_tasks: controller`, or give this one `vars: {ansible_connection: local}`."
)


class SandboxConnection(ConnectionBase):
    has_pipelining = True
    own_transport = "cordon.linux.sandbox"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        _internals.require_names(self, "ConnectionBase", _internals.CONNECTION)
        options.declare_ssh(self._load_name)
        self._run_pid = int(kwargs.get("ansible_playbook_pid") or 0)
        if self._run_pid:
            # This is a task's worker. Searching all that it inherited for garbage can take longer than the task.
            gc.freeze()
        self._settings: dict[str, Any] = {"task_keys": None, "var_options": None, "direct": None}
        self._variables = TaskVariables({})
        self._describing_node = False
        self._session: Session | None = None
        self._folders = TemporaryFolders(self._request, self._is_async)
        self._stand_in: Any = None  # The connection that runs this task on the controller.
        self._rsync_host = ""
        self._remote_shell: RemoteShell | None = None
        self.cwd = None

    # Choices

    @property
    def node(self) -> Node:
        """The way to the node, including any become there."""
        return Node(super().get_option, self._play_context, self._settings)

    def inside_user(self) -> str:
        """Empty means the sandbox's own."""
        return self.get_option("inside_user") or ""

    def target(self) -> Target:
        name, image, profile = (self.get_option(each) for each in ("sandbox", "image", "profile"))
        if not name:
            raise AnsibleConnectionFailure("No sandbox is named. Set the variable cordon_sandbox.")
        create = {"image": image} if image and not self._strayed_to_controller() else None
        if create and profile:
            from .._profiles import with_custom_profile

            create = with_custom_profile({**create, "profile": profile}, self.get_option("custom_profiles"))
        return Target(name, self.inside_user(), create)

    def choose_interpreter(self, variables: TaskVariables) -> None:
        variables.forgo_discovery()

    def is_controllers_task(self) -> bool:
        return self._variables.delegated_to_controller

    def stand_in_for_controller(self) -> Any:
        """The connection for a task that is delegated to the controller. With None, it looks for a sandbox there."""
        return self.local_connection() if self.get_option("local_tasks") == "controller" else None

    def arrive(self, session: Session, target: Target) -> Target:
        """The last word on the target, once the node can be asked."""
        return target

    def local_connection(self) -> Any:
        local = connection_loader.get("local", self._play_context, None)
        local.set_options(**self._settings)
        return local

    # What Ansible asks before it runs anything

    @property
    def transport(self) -> str:
        if self._rsync_host:
            return _RSYNC_TRANSPORT
        return self._stand_in.transport if self._stand_in else self.own_transport

    def set_options(self, task_keys: Any = None, var_options: Any = None, direct: Any = None) -> None:
        self.close()  # Each item of a loop may name another sandbox.
        super().set_options(task_keys=task_keys, var_options=var_options, direct=direct)
        self._settings = {"task_keys": task_keys, "var_options": var_options, "direct": direct}

    def get_option(self, option: str, hostvars: Any = None) -> Any:
        """Core asks for remote_user to decide on become and on `~`, and both of those concern the user inside."""
        if self._stand_in and option in ("remote_user", "pipelining"):
            return self._stand_in.get_option(option) if option == "pipelining" else self._stand_in.default_user
        if option != "remote_user" or self._describing_node:
            return super().get_option(option, hostvars=hostvars)
        return self.inside_user() or (self._opened().user_name() if self.become and not self._stand_in else None)

    def update_vars(self, variables: dict[str, Any]) -> None:
        self._stand_in, self._describing_node = None, True
        try:
            super().update_vars(variables)
        finally:
            self._describing_node = False
        self._variables, task = TaskVariables(variables), self._settings["task_keys"] or {}
        if self.is_controllers_task() and (stand_in := self.stand_in_for_controller()):
            self.use_stand_in(stand_in)
        else:
            self.choose_interpreter(self._variables)
        self._rsync_host = ""
        if str(task.get("action")).rpartition(".")[2] == "synchronize":
            self._prepare_for_rsync(variables)

    def use_stand_in(self, stand_in: Any) -> None:
        self._refuse_forged()
        stand_in.set_become_plugin(self.become)
        self._stand_in, task = stand_in, self._settings["task_keys"] or {}
        if "ansible_python_interpreter" not in (task.get("vars") or {}):  # The play's is meant for the sandbox.
            self._variables.of_host["ansible_python_interpreter"] = sys.executable

    def _prepare_for_rsync(self, variables: dict[str, Any]) -> None:
        addresses, delegate = self._variables.own_addresses, self._variables.delegate
        if delegate is None:
            self._rsync_host = addresses[1]
            # With no port, the action takes a node on localhost for the controller. Nothing connects to this one.
            variables["ansible_port"] = 65535
        elif delegate not in addresses and variables["ansible_connection"] in self.ansible_aliases:
            raise AnsibleError(
                f"Delegated to {delegate}, synchronize would log in to the node and use its files, not the sandbox's."
                " Leave out delegate_to, and rsync runs between the controller and the sandbox."
            )

    @property
    def docker_cmd(self) -> str:
        from .rsync import RemoteShell

        def run(script: str, stdin: int, stdout: Sink, stderr: Sink) -> int:
            if self.become and self.become.get_option("become_user") != self.get_option("remote_user"):
                self._shell.executable = "/bin/sh"
                script = self.become.build_become_command(script, self._shell)
            command, user, escalation = self._with_become(Command("/bin/sh", script))
            request = encode(args=[command.shell, "-c", command.script], user=user, for_become=bool(escalation))
            return self._opened().run(request, stdin, stdout, stderr, escalation)

        self._opened().confirm()  # Or a missing sandbox would be a failure of rsync's, and not an unreachable host.
        self._remote_shell = self._remote_shell or RemoteShell(self._rsync_host, run)
        return self._remote_shell.command

    # The session

    def _connect(self) -> SandboxConnection:
        self._opened()
        return self

    def _opened(self) -> Session:
        if self._session and self._session.is_open:
            return self._session
        self._refuse_forged()
        target, node = self.target(), self.node
        display.vvv(f"ESTABLISH CONNECTION TO SANDBOX {target.sandbox}", host=node.address)
        self._warn_of_ignored_user(node)
        self._session = node.connect(self._shell, self._run_pid, [target.sandbox, target.user])
        self._session.open_sandbox(self.arrive(self._session, target))
        if self._strayed_to_controller():
            try:
                self._session.confirm()
            except AnsibleConnectionFailure as error:
                raise AnsibleConnectionFailure(f"{_DELEGATION_HINT} {error.message}") from None
        self._connected = True
        return self._session

    def _refuse_forged(self) -> None:
        self._variables.refuse_forged(constants.config.get_plugin_vars("connection", self._load_name))

    def _strayed_to_controller(self) -> bool:
        return self._variables.delegated_to_controller and not self._variables.is_for_controller

    def _warn_of_ignored_user(self, node: Node) -> None:
        login = super().get_option("remote_user")
        if login and node.is_local and not self.inside_user() and login != getpass.getuser():
            display.warning(
                f"ansible_user is {login}, which names the login on the node. A local sandbox needs none, so it is"
                " ignored. To choose the user inside the sandbox, set cordon_user."
            )

    def reset(self) -> None:
        self.close()
        if not self._stand_in:
            self.node.reset()

    def close(self) -> None:
        if self._remote_shell:
            self._remote_shell.close()
            if self._remote_shell.busy.locked():  # The task timed out. The link ends with this process.
                self._session = None
        if self._session:
            self._session.close()
        self._session, self._remote_shell, self._connected = None, None, False

    # Commands and files

    def exec_command(self, cmd: str, in_data: bytes | None = None, sudoable: bool = True) -> Outcome:
        if self._stand_in:
            self._stand_in.cwd = self.cwd
            return self._stand_in.exec_command(cmd, in_data, sudoable)
        session = self._opened()
        display.vvv(f"EXEC {cmd}", host=self.node.address)
        command = Command.parse(cmd)
        if len(command.script.encode(errors="surrogateescape")) > MAX_COMMAND:
            raise AnsibleError(f"The command is longer than {MAX_COMMAND} bytes. Put it in a script.")
        if not sudoable and not in_data:
            # The user inside may have no entry in /etc/passwd, and then only HOME says where `~` is.
            if command.script in ("echo ~", f"echo ~{self.get_option('remote_user')}"):
                return self._folders.home(session, command.shell)
            if outcome := self._folders.serve(session, command):
                return outcome
        return self._run_command(command, in_data or b"")

    def _run_command(self, command: Command, data: bytes) -> Outcome:
        is_module = command.runs_module(data)
        if is_module:
            hostname.refuse_idle_change(self._settings["task_keys"] or {}, lambda script: self.exec_command(script)[1])
        command, user, escalation = self._with_become(self._with_full_interpreter(command) if is_module else command)
        request = encode(
            args=[command.shell, "-c", command.script], user=user, shell=command.shell, for_become=bool(escalation)
        )
        shortcut = self._warm_way(command, is_module, escalation) if self.get_option("warm") else b""
        chunks = (data[at : at + MAX_PAYLOAD] for at in range(0, len(data), MAX_PAYLOAD))
        sinks = [results.Output(self.get_option("max_output")) for _ in range(2)]
        status = self._opened().run(request + shortcut, chunks, sinks[0], sinks[1], None if shortcut else escalation)
        stdout, stderr = (sink.value() for sink in sinks)
        if escalation and shortcut:
            stdout = escalation.review(stdout, stderr)
        self._explain_failure_to_start(is_module, escalation, status, stderr)
        if is_module and status:
            stdout = denials.moved_into_result(stdout, stderr)
        results.refuse_forged_settings(stdout)
        if is_module:
            results.warn_of_unmapped_ids(stdout, self._opened().id_limit)
        return status, stdout, stderr

    def _warm_way(self, command: Command, is_module: bool, escalation: Escalation | None) -> bytes:
        """The part of a request that lets the relay use a warm Python, if the command is fit for one."""
        if escalation:
            return escalation.for_relay(command, self.node.timeout) if is_module else b""
        python, env = (is_module and command.piped_python()) or (None, None)
        return encode(warm=True, python=python, env=env)

    def _with_full_interpreter(self, command: Command) -> Command:
        if command.looks_for_python_on_own_path():  # The task's PATH may lack it.
            found = self.exec_command("command -v python3")[1].decode(errors="replace").strip()
            if found and shlex.quote(found) == found:
                return command.with_python(found)
        return command

    def _with_become(self, command: Command) -> tuple[Command, str, Escalation | None]:
        """Core has wrapped the command for become by now, if it is to be."""
        become, user = self.become, self.inside_user()
        if become and become.name == _BECOME_PLUGIN and command.script.startswith(become.prefix):
            return command._replace(script=command.script[len(become.prefix) :]), become.get_option("become_user"), None
        if become and become.success and become.success in command.script:
            return command, user, Escalation(become, become.get_option("become_pass", playcontext=self._play_context))
        return command, user, None

    def _explain_failure_to_start(
        self, is_module: bool, escalation: Escalation | None, status: int, stderr: bytes
    ) -> None:
        said = stderr[-300:].decode(errors="replace").strip()
        if escalation and not escalation.succeeded and status == 127:
            raise AnsibleError(
                f"The sandbox has no {self.become.name} ({said}). Set become_method: cordon.linux.sandbox,"
                " which needs nothing in the image."
            )
        if is_module and status and b"No usable temporary directory found" in stderr[-1000:]:
            raise AnsibleError(
                "The module cannot write its temporary files in the sandbox. Either the node's filesystem that holds"
                " the store is full, or the sandbox has reached its limits.disk, or it has no writable /tmp."
            )
        if is_module and status == 127 and re.search("python.*(not found|No such file)", said):
            raise AnsibleError(
                f"The sandbox has no Python for this module to run on ({said}). Use raw or script, use an image"
                " with python3, or set ansible_python_interpreter to a path inside the sandbox."
            )

    def _is_async(self) -> bool:
        return bool((self._settings["task_keys"] or {}).get("async_val"))

    def _request(self, args: list[str], warm: bool = True) -> bytes:
        return encode(args=args, user=self.inside_user(), warm=warm and self.get_option("warm"))

    def _run_script(
        self, script: str, path: str, warm: bool, stdin: Iterable[bytes], stdout: Sink, stderr: Sink
    ) -> int:
        return self._opened().run(self._request(["/bin/sh", "-c", script, "sh", path], warm), stdin, stdout, stderr)

    def put_file(self, in_path: str, out_path: str) -> None:
        if self._stand_in:
            self._stand_in.put_file(in_path, out_path)
            return
        display.vvv(f"PUT {in_path} TO {out_path}", host=self.node.address)
        if not self._folders.put(self._opened(), in_path, out_path):
            transfer.put(self._run_script, in_path, out_path)

    def fetch_file(self, in_path: str, out_path: str) -> None:
        if self._stand_in:
            self._stand_in.fetch_file(in_path, out_path)
            return
        display.vvv(f"FETCH {in_path} TO {out_path}", host=self.node.address)
        transfer.fetch(self._run_script, in_path, out_path)
