"""Two delays that the warm Python takes out of AnsibleModule.run_command. This runs inside the sandbox."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FunctionType, ModuleType
    from typing import Any

# All that run_command's preexec_fn names. The first, which older releases have, acts only on Python 2.
_PREEXEC_NAMES = {"_restore_signal_handlers", "os", "umask"}


def quicken(basic: ModuleType) -> None:
    _spare_idle_second(basic)
    _spare_fork(basic)


def _spare_idle_second(basic: ModuleType) -> None:
    """It polls its child twice in a row. If the child ends in between, it waits a second for no descriptor."""
    if not hasattr(getattr(basic, "selectors", None), "PollSelector"):
        return

    class PollSelector(basic.selectors.PollSelector):  # type: ignore[name-defined]
        def select(self, timeout: float | None = None) -> Any:
            return super().select(timeout) if self.get_map() else []

    _replace(basic, "selectors", PollSelector)


def _spare_fork(basic: ModuleType) -> None:
    """It gives a preexec_fn even with no umask to set. Python must then copy the process, instead of using vfork."""

    class Popen(basic.subprocess.Popen):  # type: ignore[name-defined]
        def __init__(self, *arguments: Any, **options: Any) -> None:
            if _does_nothing(options.get("preexec_fn")):
                del options["preexec_fn"]
            super().__init__(*arguments, **options)

    _replace(basic, "subprocess", Popen)


def _does_nothing(function: FunctionType | None) -> bool:
    if not function or getattr(function, "__qualname__", "") != "AnsibleModule.run_command.<locals>.preexec":
        return False
    code = function.__code__
    cells = dict(zip(code.co_freevars, function.__closure__ or ()))
    return set(code.co_names) <= _PREEXEC_NAMES and "umask" in cells and not cells["umask"].cell_contents


def _replace(basic: ModuleType, library: str, replacement: type) -> None:
    """Every other user of the library keeps the real one."""
    real = getattr(basic, library)
    own = vars(basic)[library] = type(basic)(real.__name__)
    vars(own).update(vars(real), **{replacement.__name__: replacement})
