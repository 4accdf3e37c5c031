"""Moves bytes between a process in a sandbox and the node, in constant memory."""

from __future__ import annotations

import os
import select
import signal

from ..._errors import CordonError
from ..._keeper.client import Task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    Sink = Callable[[bytes], None]

CHUNK = 64 * 1024  # What a pipe holds.
CAPTURE_LIMIT = 16 * 1024 * 1024
MAX_TIMEOUT = 366 * 86400


class TimedOutError(CordonError):
    status = 124  # As timeout(1) reports.

    def __init__(self, seconds: float) -> None:
        super().__init__(f"The command did not finish within its timeout of {seconds:g} s, and was killed.")


class Capture:
    """A sink that keeps the first `limit` bytes."""

    def __init__(self, limit: int) -> None:
        self.data, self.truncated, self._limit = bytearray(), False, limit

    def __call__(self, chunk: bytes) -> None:
        room = self._limit - len(self.data)
        self.data += chunk[:room]
        self.truncated |= len(chunk) > room

    def text(self) -> str:
        return self.data.decode(errors="replace")


def check_timeout(seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds <= MAX_TIMEOUT:
        raise CordonError(f"The timeout is {seconds:g}.", "Give seconds, above 0 and up to a year, or leave it out.")


def writer(fd: int) -> Sink:
    def write(chunk: bytes) -> None:
        view = memoryview(chunk)
        while view:
            try:
                view = view[os.write(fd, view) :]
            except BlockingIOError:
                select.select([], [fd], [])

    return write


def pump(task: Task, stdin: int | bytes, stdout: Sink, stderr: Sink, timeout: float | None = None) -> int:
    """Feed a process from a descriptor or from bytes until it ends. Return its exit status."""
    if timeout is None:
        return _pump(task, stdin, stdout, stderr)

    def expire(*_: object) -> None:
        task.signal(signal.SIGKILL)
        raise TimedOutError(timeout)

    # An alarm, because a sink may be blocked on a reader that has stalled.
    earlier = signal.signal(signal.SIGALRM, expire)
    try:
        signal.setitimer(signal.ITIMER_REAL, max(timeout, 0.001))
        return _pump(task, stdin, stdout, stderr)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier)


def _pump(task: Task, stdin: int | bytes, stdout: Sink, stderr: Sink) -> int:
    source, pending = (stdin, memoryview(b"")) if isinstance(stdin, int) else (None, memoryview(stdin))
    sinks = {task.stdout: stdout, task.stderr: stderr}
    for fd in (task.stdin, *sinks):
        os.set_blocking(fd, False)
    while True:
        if source is None and not pending:
            task.close_stdin()
        readers = [task.control.fileno(), *sinks, *([source] if source is not None and not pending else [])]
        readable, writable, _ = select.select(readers, [task.stdin] if pending else [], [])
        for fd in set(readable) & set(sinks):
            _copy_once(fd, sinks)
        if task.control.fileno() in readable:
            break
        if source is not None and source in readable:
            pending = memoryview(os.read(source, CHUNK))
            if not pending:
                # Closing our end does not end a terminal's input. The first ^D may only finish a line.
                source, pending = None, memoryview(b"\x04\x04" if os.isatty(task.stdin) else b"")
        if writable:
            try:
                pending = pending[os.write(task.stdin, pending) :]
            except BlockingIOError:
                pass
            except OSError:
                source, pending = None, memoryview(b"")
    status = task.wait()
    for fd in list(sinks):  # Bounded, because a process left in the background may write for ever.
        for _ in range(64):
            if not _copy_once(fd, sinks):
                break
    return status


def _copy_once(fd: int, sinks: dict[int, Sink]) -> bool:
    try:
        chunk = os.read(fd, CHUNK)
    except BlockingIOError:
        return False
    except OSError:  # A terminal ends with EIO.
        chunk = b""
    if chunk:
        sinks[fd](chunk)
    else:
        del sinks[fd]
    return bool(chunk)


def capture(task: Task, timeout: float) -> str:
    """The start of what a short command prints."""
    output = Capture(65536)
    try:
        pump(task, b"", output, Capture(0), timeout)
    finally:
        task.close()
    return output.text()


def captured(stdout: Capture, stderr: Capture) -> dict[str, str | bool]:
    return {
        "stdout": stdout.text(),
        "stderr": stderr.text(),
        "stdout_truncated": stdout.truncated,
        "stderr_truncated": stderr.truncated,
    }
