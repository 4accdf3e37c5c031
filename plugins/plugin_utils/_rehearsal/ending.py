"""How a play ended, from what the callback heard."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ansible import context

from .connection import ALLOW_HINT
from .report import FAILED, PASSED, UNFINISHED, Ending
from .vault import Masks

if TYPE_CHECKING:
    from .run import Run

_MAX_MESSAGE = 300

recaps: list[Any] = []  # Ansible's own statistics, which the callback leaves here.
plays: list[Any] = []  # Those that have begun.
watchers: list[Any] = []  # It calls their on_playbook() and on_batch().


def of(run: Run, status: int | None, interruption: str = "") -> Ending:
    """`status` is what ansible-playbook would exit with, if it came that far."""
    last = {each["host"]: each for each in run.events("failure") if not each["is_ignored"]}
    failed = [
        each for host, each in last.items() if recaps and (recaps[-1].failures.get(host) or recaps[-1].dark.get(host))
    ]
    problems = tuple(_failure(run, each) for each in failed)
    if status is None:
        started = [each["name"] for each in run.events("started")]
        where = f" Its last task was {started[-1]!r}." if started else ""
        return Ending(UNFINISHED, (f"The play did not finish: {interruption}{where}", *problems))
    if status or problems:
        return Ending(FAILED, problems or (f"The play failed, with ansible-playbook's exit status {status}.",))
    if context.CLIARGS.get("start_at_task") and all(each["is_implicit"] for each in run.events("started")):
        return Ending(UNFINISHED, ("The play did not finish: no task has the name given with --start-at-task.",))
    return Ending(PASSED)


def _failure(run: Run, failure: dict[str, Any]) -> str:
    message = " ".join(Masks([run]).text(failure["message"]).split())  # Before it is cut, or half a value would show.
    wanted = [each["name"] for each in run.events("skipped") if each["register"] and _needs(failure, each["register"])]
    hint = f" It needs the result of {wanted[-1]!r}, which the rehearsal skipped. {ALLOW_HINT}" if wanted else ""
    return f"Failed at task {failure['name']!r} on {failure['host']}: {message[:_MAX_MESSAGE].rstrip('.')}.{hint}"


def _needs(failure: dict[str, Any], variable: str) -> bool:
    """A template or another variable may stand between the two, and then only the kind of error tells."""
    return variable in failure["words"] or "has no attribute" in failure["message"]
