"""The first process of a sandbox, which reaps orphans and passes signals on."""

from __future__ import annotations

import os
import re

from .._errors import CordonError
from .._host import runtimes
from .._keeper.client import Task
from .._keeper.stage import INIT
from . import streams
from .layout import Layout

FAILED = 125  # The status of a run that failed through no fault of its command.
_RUNSC_FAILURE = rb"^(running container|executing processes for container|[ -~]*?FATAL ERROR): ([ -~]+)"

# The stand-in where the node has no static init. A shell reaps while it waits, and its traps end the wait.
_IDLE_SHELL = "trap 'exit 0' TERM INT; while :; do sleep 86400 & wait; done"
_SHELL = """\
exec 3<&0
"$@" <&3 3<&- &
child=$!
for signal in HUP INT QUIT TERM USR1 USR2; do trap "kill -$signal $child 2>/dev/null" $signal; done
while wait $child; status=$?; kill -0 $child 2>/dev/null; do :; done
exit $status"""


class CannotExecuteError(CordonError):
    """`status` is what a shell would report."""

    def __init__(self, program: str, reason: str) -> None:
        remedy = "Check that the image has it, and that it can be run."
        super().__init__(f"Cannot run the command {program[:200]!r}: {reason}.", remedy)
        self.status = 127 if re.search("no such file|not found|finding executable", reason, re.IGNORECASE) else 126


def wrap(layout: Layout, command: list[str], one_shot: bool) -> list[str]:
    """The command line that runs `command` under an init, or that idles if there is no command."""
    program = runtimes.find_init()
    if program:
        layout.share(os.path.realpath(program), INIT)
        return [INIT, "--", *command] if command else [INIT, "-P"]
    if one_shot:
        return command
    layout.warnings.append("The node has no catatonit, so the image's /bin/sh is the sandbox's init. Install it.")
    return ["/bin/sh", "-c", _SHELL, "init", *command] if command else ["/bin/sh", "-c", _IDLE_SHELL]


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
    """Tell a runtime's complaint about the command, which it makes when no init comes first, from its others."""
    match = re.search(r'could not .*?(exec: ".*|executable file .*|open executable.*?)\.$', str(error))
    return CannotExecuteError(program, match[1]) if match else error
