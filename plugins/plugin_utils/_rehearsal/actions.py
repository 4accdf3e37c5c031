"""An action plugin runs on the controller, whatever its task's connection. This tells which would act there."""

from __future__ import annotations

import os
import types
from typing import Any, Iterator

from ansible.plugins import action as builtin
from ansible.plugins import loader

# These act only on Ansible's own state.
_BUILTIN = (
    *("add_host", "assert", "debug", "fail", "group_by", "include_vars", "pause", "set_fact", "set_stats"),
    "validate_argument_spec",
)
_OTHERS = (
    *(f"ansible.utils.plugins.action.{name}" for name in ("fact_diff", "update_fact", "validate")),
    *(f"cordon.linux.plugins.action.{name}" for name in ("refuse_facts", "sandboxes_plan")),
)
_WAYS_TO_THE_HOST = {
    *("_execute_module", "_low_level_execute_command", "_execute_remote_stat", "_transfer_file", "_transfer_data"),
    *("exec_command", "put_file", "fetch_file", "action_loader"),
}


def review_all() -> None:
    """Show each action plugin that this worker loads to its connection, if that has a method `review`."""
    load = loader.action_loader.get
    if hasattr(load, "is_reviewed"):
        return

    def reviewed(*args: Any, **kwargs: Any) -> Any:
        action = load(*args, **kwargs)
        if action and hasattr(kwargs.get("connection"), "review"):
            kwargs["connection"].review(action, kwargs["task"])
        return action

    reviewed.is_reviewed = True  # type: ignore[attr-defined]
    loader.action_loader.get = reviewed


def skip(action: Any, why: str) -> None:
    action.run = lambda *_, **__: {"skipped": True, "changed": False, "msg": why}


def is_builtin(action: Any) -> bool:
    """By its file, since a playbook's own plugin can take any name."""
    return os.path.dirname(_file_of(action)) == os.path.dirname(builtin.__file__)


def is_harmless(action: Any) -> bool:
    if is_builtin(action):
        return os.path.basename(_file_of(action))[: -len(".py")] in _BUILTIN
    return type(action).__module__.partition("ansible_collections.")[2] in _OTHERS


def uses_its_connection(action: Any) -> bool:
    own_classes = [each for each in type(action).__mro__ if each not in builtin.ActionBase.__mro__]
    functions = (each for kind in own_classes for each in vars(kind).values() if hasattr(each, "__code__"))
    names = {name for each in functions for name in _names_in(each.__code__)}
    return getattr(action, "_requires_connection", True) and bool(names & _WAYS_TO_THE_HOST)


def _file_of(action: Any) -> str:
    return str(getattr(action, "_original_path", ""))


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)
