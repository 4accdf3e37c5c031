"""What this code needs of an Ansible module, which it cannot import."""

from __future__ import annotations

from typing import Any, Callable, Protocol

from .._errors import CordonError, describe


class Module(Protocol):
    params: dict[str, Any]
    from_action: dict[str, Any]
    check_mode: bool
    _diff: bool

    def warn(self, warning: str) -> None: ...

    def exit_json(self, **result: Any) -> None: ...

    def fail_json(self, msg: str, **result: Any) -> None: ...


def run_module(module: Any, work: Callable[[Any], dict[str, Any]]) -> None:
    """Exit with what `work` returns, or fail with the message of what it raises."""
    try:
        result = work(module)
    except (CordonError, OSError) as error:
        module.fail_json(msg=describe(error))
    else:
        module.exit_json(**result)
