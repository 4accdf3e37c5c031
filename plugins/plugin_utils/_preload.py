"""Ansible loads a collection's connection anew in the worker of every task, unless its main process has it already."""

from __future__ import annotations

from ansible.plugins.loader import connection_loader


def load_connection() -> None:
    """For an action plugin to call as it is imported, which the main process does before it forks the task's worker."""
    connection_loader.get("cordon.linux.sandbox", class_only=True)
