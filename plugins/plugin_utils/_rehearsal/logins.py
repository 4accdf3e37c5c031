"""How a task reached a node, kept so that the report can reach it too, whether or not the inventory has it."""

from __future__ import annotations

import json
import re
import threading
from typing import TYPE_CHECKING, Any, Iterable, Mapping, TypedDict

from ansible import constants
from ansible.playbook.play_context import PlayContext
from ansible.plugins.loader import get_shell_plugin

from ...module_utils._keeper.fields import encode
from .._connection.node import Node
from .._connection.options import ssh_option_definitions
from .._connection.session import Session, Sink, Target

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import Order, Request

_OURS = (
    *("via", "state_dir", "reuse_session", "node_python", "node_become", "node_become_user"),
    *("node_become_method", "node_become_password", "node_become_exe", "node_become_flags"),
)
_SECRET = re.compile(r".*(password|passphrase)|private_key")
PASSWORD_VARIABLES = {
    "password": ("ansible_password", "ansible_ssh_pass", "ansible_ssh_password"),
    "node_become_password": ("ansible_become_password", "ansible_become_pass", "cordon_node_become_password"),
}
_LOADING = threading.Lock()


class Login(TypedDict):
    host: str
    is_delegate: bool  # Whether tasks were only ever delegated to it.
    became_root: bool
    options: dict[str, Any]
    order: Order
    afterwards: dict[str, Any] | None  # What is to be different about the next login. None if that is not to be tried.
    view: dict[str, list[str]]  # The host's own cordon_rehearsal_show, _hide and _ignore.


def options_of(node: Node, with_secrets: bool) -> dict[str, Any]:
    options = {name: node.option(name) for name in (*ssh_option_definitions(), *_OURS)}
    options.update(host=node.address, via="local" if node.is_local else "ssh")
    kept = {name: value for name, value in options.items() if with_secrets or not _SECRET.fullmatch(name)}
    return json.loads(json.dumps(kept, default=str))


def with_passwords(login: Login, variables: Mapping[str, Any]) -> Login:
    """A run that waits for its report keeps none, so they come from the report's own variables."""
    found = {
        option: variables[name] for option, names in PASSWORD_VARIABLES.items() for name in names if name in variables
    }
    return {**login, "options": {**login["options"], **found}}


class Way:
    """Make it in the main thread, since Ansible's plugin loaders are not made for threads."""

    def __init__(self, options: dict[str, Any], passwords: Mapping[str, str | None], run_pid: int = 0) -> None:
        play_context = PlayContext(passwords=dict(passwords))
        play_context.remote_addr = options["host"]
        of_ssh = {name: options[name] for name in ssh_option_definitions() if options.get(name) is not None}
        self._node = Node(options.get, play_context, {"task_keys": None, "var_options": None, "direct": of_ssh})
        self._shell, self._run_pid = get_shell_plugin(executable="/bin/sh"), run_pid

    def connect(self) -> Session:
        return self._node.connect(self._shell, self._run_pid)

    def ask(self, request: Request) -> Any:
        session = self.connect()
        try:
            return session.ask_of_rehearsal(request)
        finally:
            session.close()

    def run_inside(self, clone: Mapping[str, Any], verb: list[str], stdin: Iterable[bytes] | int, *sinks: Sink) -> int:
        """Run the clone's own program as its root. `clone` is what its node said of it."""
        session = self.connect()
        try:
            session.open_sandbox(Target(clone["clone"], "0"))
            return session.run(encode(args=[*clone["launcher"], *verb], user="0"), stdin, sinks[0], sinks[1])
        finally:
            session.close()

    def run_over_ssh(self, command: str) -> tuple[int, bytes, bytes]:
        """As Ansible would run a task there, with no relay."""
        with _LOADING:
            ssh, become = self._node.ssh(), self._node.become()
        if become:
            ssh.set_become_plugin(become)
            command = become.build_become_command(command, self._shell)
        is_piped = self._node.option("pipelining") or constants.ANSIBLE_PIPELINING  # Then sudo gets no terminal.
        return ssh.exec_command(command, b"\n" if is_piped else None, sudoable=bool(become))
