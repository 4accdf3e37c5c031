"""What the connection changes in a task's variables, and what it learns from them."""

from __future__ import annotations

import sys
from typing import Any

from ansible import constants
from ansible.errors import AnsibleConnectionFailure

from ...module_utils._errors import CordonError
from .._facts import refuse_forged
from .commands import ANY_PYTHON


class TaskVariables:
    def __init__(self, variables: dict[str, Any]) -> None:
        self._variables = variables
        delegates = {name: dict(each) for name, each in (variables.get("ansible_delegated_vars") or {}).items()}
        if delegates:
            variables["ansible_delegated_vars"] = delegates
        self.delegate: str | None = next(iter(delegates), None)
        # Those of the host that the task runs on. A change to them lasts for this task.
        self.of_host: dict[str, Any] = delegates[self.delegate] if self.delegate else variables

    def refuse_forged(self, settings: list[str]) -> None:
        """With cordon_via, cordon_node_python or cordon_local_tasks, a node could run a program on the controller."""
        ours = [name for name in settings if name.startswith("cordon_")]
        try:
            for host in (self._variables, self.of_host):
                refuse_forged(ours, host)
        except CordonError as error:
            raise AnsibleConnectionFailure(str(error)) from None

    @property
    def delegated_to_controller(self) -> bool:
        """An inventory's 127.0.0.1 with a port is a forward to some other machine."""
        if self.delegate not in constants.LOCALHOST:
            return False
        listed = self.delegate in self._variables["groups"]["all"]
        own = self._variables["hostvars"][self.delegate] if listed else {}
        forwarded = any(own.get(name) for name in constants.MAGIC_VARIABLE_MAPPING["port"])
        return not forwarded or own.get("ansible_connection") in ("local", "ansible.builtin.local")

    @property
    def is_for_controller(self) -> bool:
        """Whether the play's own host is the controller, so that its sandboxes are there."""
        return self._variables["inventory_hostname"] in constants.LOCALHOST

    @property
    def own_addresses(self) -> tuple[str, str]:
        """The name of the play's host, and its address as the inventory has it."""
        name = self._variables["inventory_hostname"]
        return name, self._variables["hostvars"][name].get("ansible_host", name)

    def forgo_discovery(self) -> None:
        """Keep Ansible from discovering an interpreter: the node and its sandbox are one host, and would share it.

        The node's Python may not exist inside. Worse, the sandbox could name any program for the node to run.
        """
        configured = constants.config.get_config_value("INTERPRETER_PYTHON", variables=self.of_host)
        implicit_localhost = configured == sys.executable and not configured.startswith("/usr/bin/")
        if not configured or configured.startswith("auto") or implicit_localhost:
            self.of_host["ansible_python_interpreter"] = ANY_PYTHON
