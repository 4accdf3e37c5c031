"""Serves one request to run a command, in a child of the keeper."""

from __future__ import annotations

import _socket
import os
import select
import signal

from .._errors import describe, kind_of
from .._kernel import processes, syscalls
from . import messages, spawn, wire
from .pipes import close_all
from .running import RunningSandbox


def serve(sandbox: RunningSandbox, connection: _socket.socket, request: messages.Exec, stdio: list[int]) -> None:
    # The runtime detaches. As a subreaper, this process inherits the command and so learns its exit status.
    syscalls.prctl(syscalls.PR_SET_CHILD_SUBREAPER, 1)
    try:
        try:
            pid, terminal = sandbox.execute(request, stdio)
        except Exception as error:
            wire.send(connection, messages.Failure(error=describe(error), kind=kind_of(error)))
            return
        close_all(stdio)
        _attend(sandbox, connection, pid, terminal)
        status = spawn.wait(pid)
        # A command that died with its sandbox has no status of its own. Silence tells the client so.
        if status != 128 + signal.SIGKILL or not processes.is_exiting(sandbox.runtime.pid):
            wire.send(connection, messages.Exited(status=status, runtime_failure=sandbox.runtime_failure(status)))
    finally:
        sandbox.forget_task()


def _attend(sandbox: RunningSandbox, connection: _socket.socket, pid: int, terminal: list[int]) -> None:
    """Pass the client's signals on until the command ends. A client that leaves hangs it up, as sshd would."""
    ended = syscalls.pidfd_open(pid)
    try:
        wire.send(connection, messages.Done(), terminal)
    except OSError:
        pass
    close_all(terminal)
    while ended not in select.select([ended, connection.fileno()], [], [])[0]:
        message, _ = wire.receive(connection)
        sandbox.signal_task(pid, message.read_as(messages.Signal).signal if message else signal.SIGHUP)
        if message is None:
            os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
