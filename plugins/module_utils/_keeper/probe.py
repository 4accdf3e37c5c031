"""Running a health check inside the sandbox, in a child of the keeper.

The runtime takes far longer to start a process than most checks take to run. So a shell inside starts each check, and
stays for the next if that comes soon. Where a shell could change the outcome, the runtime starts the check itself.
"""

from __future__ import annotations

import os
import select
import shlex
import signal
import time

from .._errors import CordonError, describe
from .._kernel import syscalls
from . import image_files, messages, spawn
from .pipes import close_all, new_pipes
from .running import RunningSandbox

TIMED_OUT, CANNOT_RUN = 124, 126
_SHELL = "/bin/sh"
# The check is no argument of the shell's, where a check that searches the processes would find itself.
_LINE = "trap 'kill -KILL 0' TERM; exec {} </dev/null >&2 & wait $!; echo $?; trap - TERM\n"
_MAX_LINE = 4096  # What an empty pipe is sure to hold.
_KEPT_OUTPUT = 1 << 16
_SOON = 10


class Probe:
    def __init__(self, sandbox: RunningSandbox, check: messages.WatchHealth) -> None:
        self._sandbox, self._check = sandbox, check
        self._line = os.fsencode(_LINE.format(shlex.join(check.argv)))
        self._shell: _Process | None = None

    def run(self) -> tuple[int, bytes]:
        """Return the check's exit status, and the end of what it printed."""
        try:
            outcome = self._through_shell() if self._suits_shell() else None
            return outcome or self._directly()
        except (CordonError, OSError) as error:
            self.close()
            return CANNOT_RUN, os.fsencode(describe(error))

    def close(self) -> None:
        shell, self._shell = self._shell, None
        if shell:
            shell.end()

    def reap(self) -> None:
        """Call this when a child ends between two checks. A sandbox cannot end while a process of it is not reaped."""
        try:
            while ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                if self._shell and ended.si_pid == self._shell.pid:
                    self.close()
                else:
                    os.waitpid(ended.si_pid, 0)
        except ChildProcessError:
            pass

    def _suits_shell(self) -> bool:
        if self._sandbox.booted:  # When it shuts down, systemd waits ten seconds for a process that is not its child.
            return False
        names = (each.partition("=")[0] for each in self._sandbox.plan["config"]["process"]["env"])
        passes_env_on = all(name.isascii() and name.isidentifier() for name in names)
        return passes_env_on and len(self._line) <= _MAX_LINE and image_files.exists(self._sandbox.root, _SHELL)

    def _through_shell(self) -> tuple[int, bytes] | None:
        """None if the shell gave no answer, as when something inside has killed it."""
        shell = self._shell = self._shell or _Process(self._sandbox, [_SHELL])
        shell.output = b""
        try:
            os.write(shell.stdin, self._line)
        except (BrokenPipeError, BlockingIOError):
            self.close()
            return None
        if not shell.wait_for(shell.stdout, self._check.timeout):
            self.close()
            return self._timed_out(shell)
        answer = _read(shell.stdout).strip()
        if not answer.isdigit() or self._check.interval > _SOON:
            self.close()
        return (int(answer[:3]), shell.output) if answer.isdigit() else None

    def _directly(self) -> tuple[int, bytes]:
        process = _Process(self._sandbox, self._check.argv, joins_output=True)
        in_time = process.wait_for(process.ended, self._check.timeout)
        status = process.end()
        return (status, process.output) if in_time else self._timed_out(process)

    def _timed_out(self, process: _Process) -> tuple[int, bytes]:
        return TIMED_OUT, process.output + f"The check took over {self._check.timeout:g} s, and was killed.".encode()


class _Process:
    """A process in the sandbox. `output` is the end of its standard error."""

    def __init__(self, sandbox: RunningSandbox, argv: list[str], joins_output: bool = False) -> None:
        self._sandbox, self.output = sandbox, b""
        ours, theirs = new_pipes()
        try:
            stdio = [sandbox.runtime.null, theirs[2], theirs[2]] if joins_output else theirs
            self.pid = sandbox.execute(messages.Exec(args=argv), stdio)[0]
        except BaseException:
            close_all(ours)
            raise
        finally:
            close_all(theirs)
        for fd in ours:
            os.set_blocking(fd, False)
        self.stdin, self.stdout, self._stderr = ours
        self.ended = syscalls.pidfd_open(self.pid)

    def wait_for(self, awaited: int, timeout: float) -> bool:
        """Collect its output until the descriptor is readable or the process has ended. False if that took too long."""
        deadline, sources = time.monotonic() + timeout, {awaited, self.ended, self._stderr}
        while True:
            ready = select.select(sources, [], [], max(0, deadline - time.monotonic()))[0]
            if self._stderr in ready:
                data = _read(self._stderr)
                self.output = (self.output + data)[-_KEPT_OUTPUT:]
                if not data:
                    sources.remove(self._stderr)
            if awaited in ready or self.ended in ready:
                return True
            if time.monotonic() >= deadline:
                return False

    def end(self) -> int:
        """Return its exit status. A shell ends with its input, unless a check holds it up."""
        os.close(self.stdin)
        if not self.wait_for(self.ended, 0.2):
            self._sandbox.signal_task(self.pid, signal.SIGTERM)  # runsc cannot signal a group, so the shell does.
            self.wait_for(self.ended, 1)
            self._sandbox.signal_task(self.pid, signal.SIGKILL)
        status = spawn.wait(self.pid)
        close_all([self.stdout, self._stderr, self.ended])
        self._sandbox.forget_task()
        return status


def _read(fd: int) -> bytes:
    try:
        return os.read(fd, _KEPT_OUTPUT)
    except BlockingIOError:
        return b""
