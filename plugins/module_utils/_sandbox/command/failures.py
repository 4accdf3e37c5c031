"""Tells a command that could not start from one that ran and failed."""

from __future__ import annotations

import os
import re

from ..._errors import CordonError
from ..._keeper.client import Task
from ..._keeper.diagnosis import kind_of_complaint, why_not_executed
from . import streams

FAILED = 125  # The status of a run that failed through no fault of its command.
_RUNSC_FAILURE = rb"^(running container|executing processes for container|[ -~]*?FATAL ERROR): ([ -~]+)"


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
    failure = failure_to_start(program, status, bytes(head.data))
    if failure:
        raise failure
    return status


def failure_to_start(program: str, status: int, output: bytes) -> CordonError | None:
    """The error, if a sandbox ended before its command began. Only their output tells that from the command's end."""
    if status == 1 and (match := re.search(rb"\(catatonit:\d+\): failed to exec pid1: ([ -~]{1,80})", output)):
        return CannotExecuteError(program, match[1].decode())
    if status == 128 and (match := re.search(_RUNSC_FAILURE, output, re.MULTILINE)):
        if reason := re.search("(error finding executable|failed to load) .+", match[2].decode()):
            return CannotExecuteError(program, reason[0])
        purpose = "run the command" if match[1].startswith(b"exec") else "start the sandbox"
        return CordonError(f"runsc could not {purpose}: {match[2].decode()}.", "runsc_debug tells more.")
    if status == 2 and (match := re.match(rb"([ -~]+)\nUsage: runsc ", output)):
        return CordonError(f"runsc refused its flags: {match[1].decode()}.", "Check runsc_flags.")
    return None


def recognise(program: str, error: CordonError) -> CordonError:
    """Name the command in a runtime's complaint about it. A keeper of 0.2.0 gives its errors no kind."""
    if (error.kind or kind_of_complaint(error.cause)) in ("not_found", "not_executable"):
        return CannotExecuteError(program, error.cause.rstrip("."))
    return error
