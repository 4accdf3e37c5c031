"""A signal interrupts the program until a command runs in a sandbox, and from then on is the command's."""

from __future__ import annotations

import os
import signal
import time

from .._keeper.client import Task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_PASSED_ON = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)
_INSISTING_COUNT, _INSISTING_SECONDS = 3, 5


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.number = number


def interrupt() -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # If the caller ignores it, no child can be waited for.
    _handle(_unwind)


def forward_to(task: Task) -> None:
    """Insisting gets rid of a command that will not end, or of a reader that has stalled."""
    pleas: list[float] = []

    def forward(number: int) -> None:
        if number in (signal.SIGINT, signal.SIGTERM):
            pleas[:] = [*(each for each in pleas if each > time.monotonic() - _INSISTING_SECONDS), time.monotonic()]
        insists = len(pleas) >= _INSISTING_COUNT
        try:
            task.signal(signal.SIGKILL if insists else number)
        except OSError:
            pass  # It has ended.
        if insists:
            _unwind(number)

    _handle(forward)


def _unwind(number: int) -> None:
    _handle(lambda _: None)  # Let the cleaning up finish.
    raise Interrupted(number)


def _handle(action: Callable[[int], None]) -> None:
    own_pid = os.getpid()

    def handler(number: int, _: Any) -> None:
        if os.getpid() == own_pid:  # A forked keeper inherits this.
            action(number)

    for number in _PASSED_ON:
        if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, handler)
