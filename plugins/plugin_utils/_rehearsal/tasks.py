"""What a rehearsal needs to know of one of Ansible's tasks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Iterator

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import Said, Task

_NEED_NO_SERVICE = ("apt", "dnf", "dnf5", "yum", "package", "stat", "slurp", "find", "user", "group", "getent", "fetch")
_MANAGE_SERVICES = ("service", "systemd", "systemd_service", "sysvinit")  # Their restart is a real start anyway.
_NOT_NAMES = ("content", "line", "block", "regexp", "replace", "owner", "group", "src", "comment")


def id_of(task: Any, host: str) -> str:
    return f"{task._uuid} {host}"


def describe(task: Any, host: str) -> Task:
    return {
        "id": id_of(task, host),
        "name": str(task.get_name()),
        "action": str(task.action).rpartition(".")[2],
        "secret": bool(task.no_log) or _forbids_diff(task),
        "detached": bool(task.async_val) and not task.poll,
    }


def said_by(task: Any, changed: bool, failed: bool) -> Said:
    """From its module's result. It has failed only if nothing in the playbook could make light of that."""
    is_forgiven = task.ignore_errors or task.failed_when or any(getattr(each, "rescue", None) for each in _around(task))
    never_changes = any(str(each).lower() in ("false", "no") for each in task.changed_when)
    return {"changed": changed and not never_changes, "failed": failed and not is_forgiven}


def mentions(task: Any) -> str:
    """The text in which a task would name a service that it needs to be really running."""
    action, args = str(task.action).rpartition(".")[2], task.args
    if action in _NEED_NO_SERVICE or (action in _MANAGE_SERVICES and args.get("state") != "reloaded"):
        return ""
    return " ".join([action, *(str(value) for name, value in args.items() if name not in _NOT_NAMES)])


def own_connection(task: Any) -> str | None:
    """The connection that the playbook's own variables choose, which the rehearsal's extra variable hides."""
    variables = {**task.get_play().vars, **task.get_vars()}
    return str(variables["ansible_connection"]) if "ansible_connection" in variables else None


def _forbids_diff(task: Any) -> bool:
    """Without --diff, every task's `diff` is false. Only the playbook's text tells which were meant."""
    texts = (
        each.get_ds() if hasattr(each, "get_ds") else None for each in (*_around(task), task._role, task.get_play())
    )
    return not task.diff and any(isinstance(each, dict) and "diff" in each for each in texts)


def _around(task: Any) -> Iterator[Any]:
    while task is not None:
        yield task
        task = task._parent
