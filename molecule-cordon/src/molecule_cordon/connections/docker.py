"""The sandbox connection, under the name by which roles tell that they are in a Docker container."""

from __future__ import annotations

import re

from ansible_collections.cordon.linux.plugins.connection.sandbox import DOCUMENTATION
from ansible_collections.cordon.linux.plugins.plugin_utils._molecule import connection

__all__ = ["DOCUMENTATION", "Connection"]

_ANY_CONTAINER = re.compile(rb'("ansible_virtualization_type": ?)"container"')


class Connection(connection.Connection):
    def exec_command(self, cmd: str, in_data: bytes | None = None, sudoable: bool = True) -> tuple[int, bytes, bytes]:
        """Ansible tells Docker from other containers by the name of its cgroup, which a sandbox's does not have."""
        status, stdout, stderr = super().exec_command(cmd, in_data, sudoable)
        if b'"ansible_facts"' in stdout:
            stdout = _ANY_CONTAINER.sub(rb'\1"docker"', stdout)
        return status, stdout, stderr
