"""Reaching the relay on a node, with the options of the connection plugin."""

from __future__ import annotations

import functools
import getpass
import hashlib
import shlex
from typing import Any, Callable

from ansible import constants
from ansible.errors import AnsibleError
from ansible.module_utils.parsing.convert_bool import boolean
from ansible.plugins.loader import become_loader, connection_loader

from .._bytecode import compiled_once
from . import pool
from .escalation import Escalation
from .link import Link
from .options import ssh_option_definitions
from .session import Session


class Node:
    def __init__(self, option: Callable[[str], Any], play_context: Any, settings: dict[str, Any]) -> None:
        """`settings` are the arguments that the plugin's set_options() received."""
        self.option, self._play_context, self._settings = option, play_context, settings

    @property
    def address(self) -> str:
        return self.option("host") or self._play_context.remote_addr

    @property
    def is_local(self) -> bool:
        if self.option("via"):
            return self.option("via") == "local"
        # A port or another user on localhost means a forward to some other machine, or a real login.
        name = (self._settings["var_options"] or {}).get("inventory_hostname", self.address)
        names_this_machine = self.address == "localhost" or {name, self.address} <= set(constants.LOCALHOST)
        user = self.option("remote_user")
        return names_this_machine and not self.option("port") and (not user or user == getpass.getuser())

    @property
    def timeout(self) -> float:
        return self.option("timeout") or 10

    def connect(self, shell: Any, run: int = 0, target: list[str] | None = None) -> Session:
        """Given the PID of a `run` of Ansible, use a link that one of its tasks left, and leave it for the next."""
        if not (run and self.option("reuse_session")):
            return Session(self._log_in(shell), self.address, self.timeout)
        settings = self._fingerprint()
        release = functools.partial(pool.hand_back, self.address, settings)
        while link := pool.take(settings, target or []):
            session = Session(link, self.address, self.timeout, release)
            if session.resume():
                return session
        pool.start_holder(run)
        return Session(self._log_in(shell), self.address, self.timeout, release)

    def reset(self) -> None:
        pool.reset(self.address)
        if not self.is_local:
            self.ssh().reset()

    def _fingerprint(self) -> str:
        """Of everything that decides where a login leads, and whether it is let in."""
        names = sorted({*ssh_option_definitions(), "node_python", "state_dir"} - {"timeout", "pipelining"})
        login = [self.address, self.is_local, self._play_context.password, *map(self.option, names)]
        become = self.become_settings() or {}
        return hashlib.sha256(repr([*map(str, login), *map(str, become.values())]).encode()).hexdigest()

    def _log_in(self, shell: Any) -> Link:
        with compiled_once():
            from . import login

        command = login.relay_command(self.option("node_python"), self.option("state_dir"))
        become, escalation = self.become(), None
        if become:
            command = become.build_become_command(command, shell) + " 2>&1"
            escalation = Escalation(become, become.get_option("become_pass"), " on the node")
        return login.start(None if self.is_local else self.ssh(), command, self.address, self.timeout, escalation)

    def ssh(self) -> Any:
        ssh = connection_loader.get("ssh", self._play_context, None)
        ssh.set_options(**self._settings)
        ssh.set_option("timeout", self.timeout)  # `reboot` changes it in the middle of a task.
        return ssh

    def become_settings(self) -> dict[str, str | None] | None:
        """`become_method` and that plugin's options, if the relay is to run as another user than the login."""
        setting, user = self.option("node_become"), self.option("node_become_user")
        try:
            if not boolean(setting or False):
                return None
        except TypeError:
            user = str(setting)
        return {
            "become_method": self.option("node_become_method"),
            "become_user": shlex.quote(user),
            "become_pass": self.option("node_become_password") or self._play_context.become_pass,
            "become_exe": self.option("node_become_exe"),
            "become_flags": self.option("node_become_flags"),
        }

    def become(self) -> Any:
        direct = {name: value for name, value in (self.become_settings() or {}).items() if value is not None}
        if not direct:
            return None
        method = direct.pop("become_method")
        become = become_loader.get(method)
        if become is None:
            raise AnsibleError(f"cordon_node_become_method is {method!r}, and there is no such become plugin.")
        become.set_options(direct=direct)
        return become
