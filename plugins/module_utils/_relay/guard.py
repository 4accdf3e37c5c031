"""Hangs up the warm Python's command if that Python is killed. This runs inside the sandbox."""

from __future__ import annotations

import os
import signal
import subprocess

# Each line of its input names the process group that is running, or none. The input ends when the warm Python does.
_SCRIPT = 'while read -r line; do group=$line; done; [ -z "$group" ] || kill -HUP "-$group"'


class Guard:
    def __init__(self) -> None:
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", _SCRIPT, "cordon-warm-guard"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            env={},
            start_new_session=True,
        )
        assert self._shell.stdin
        self._input = self._shell.stdin

    def is_alive(self) -> bool:
        return self._shell.poll() is None

    def watch(self, group: int | None) -> None:
        """After None, what a finished command left in the background goes on."""
        try:
            self._input.write(b"%d\n" % group if group else b"\n")
        except BrokenPipeError:
            pass  # The warm Python is replaced before its next command.

    def forget(self) -> None:
        """In a fork, whose child it is not."""
        self._input.close()
        self._shell.returncode = 0

    def end(self) -> None:
        """No process of this user may be left when the warm Python has gone."""
        if self._shell.returncode is None:  # Not Popen's methods, whose lock a signal handler could find taken.
            os.kill(self._shell.pid, signal.SIGKILL)
            os.waitpid(self._shell.pid, 0)
