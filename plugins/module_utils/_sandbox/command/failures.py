"""Tells a command that could not start from one that ran and failed."""

from __future__ import annotations

import os
import re

from ..._errors import CordonError
from ..._keeper.client import Task
from ..._keeper.diagnosis import UNLOGGED, kind_of_complaint, why_not_executed
from . import streams

FAILED = 125  # The status of a run that failed through no fault of its command.
_EARLIER_KEEPERS_RUNSC = rb"executing processes for container: ([ -~]+)"  # Those of 0.2.0 do not read its log.


class CannotExecuteError(CordonError):
    """`status` is what a shell would report."""

    def __init__(self, program: str, reason: str) -> None:
        remedy = "Check that the image has it, and that it can be run."
        super().__init__(f"Cannot run the command {program[:200]!r}: {reason}.", remedy, why_not_executed(reason))
        self.status = 127 if self.kind == "not_found" else 126


def pump(
    task: Task, program: str, stdin: int | bytes, stdout: streams.Sink, stderr: streams.Sink, timeout: float | None
) -> int:
    """Run a command to its end. One that cannot be executed is an error, not an exit status."""
    head = streams.Capture(1000)

    def watched(sink: streams.Sink) -> streams.Sink:
        def watch(chunk: bytes) -> None:
            head(chunk)
            sink(chunk)

        return watch

    sinks = (watched(stdout), stderr) if os.isatty(task.stdout) else (stdout, watched(stderr))
    status = streams.pump(task, stdin, *sinks, timeout)
    failure = failure_to_start(program, status, bytes(head.data), task.runtime_failure)
    if failure:
        raise failure
    return status


def failure_to_start(program: str, status: int, output: bytes, runtime_failure: str = "") -> CordonError | None:
    """The error, if a sandbox ended before its command began. `runtime_failure` is the keeper's word on that."""
    if status == 1 and (match := re.search(rb"\(catatonit:\d+\): failed to exec pid1: ([ -~]{1,80})", output)):
        return CannotExecuteError(program, match[1].decode())
    if status == 128 and not runtime_failure and (match := re.match(_EARLIER_KEEPERS_RUNSC, output)):
        runtime_failure = match[1].decode()
    if not runtime_failure:
        return None
    if reason := re.search("(error finding executable|failed to load) .+", runtime_failure):
        return CannotExecuteError(program, reason[0])
    if runtime_failure == UNLOGGED and output:
        runtime_failure = output.partition(b"\n")[0].decode(errors="replace").strip()
    cause = f"runsc could not start the command: {runtime_failure}."
    return CordonError(cause, "Check runsc_flags, if you set any. runsc_debug tells more.")


def recognise(program: str, error: CordonError) -> CordonError:
    """Name the command in a runtime's complaint about it. A keeper of 0.2.0 gives its errors no kind."""
    if (error.kind or kind_of_complaint(error.cause)) in ("not_found", "not_executable"):
        return CannotExecuteError(program, error.cause.rstrip("."))
    return error
