"""Asking a keeper to run things. The relay and the command line import this, so it stays light."""

from __future__ import annotations

import _socket
import os

from .._errors import CordonError
from . import messages, wire
from .fields import MAX_COMMAND, Fields
from .pipes import close_all, new_pipes


class NotRunningError(CordonError):
    def __init__(self) -> None:
        super().__init__("The sandbox stopped.")


class Task:
    """A process in a sandbox, with our ends of its pipes, or of its terminal.

    `control` becomes readable when the process has ended. Closing it earlier hangs the process up.
    """

    def __init__(self, control: _socket.socket, stdin: int, stdout: int, stderr: int) -> None:
        self.control, self.stdin, self.stdout, self.stderr = control, stdin, stdout, stderr
        self.runtime_failure = ""  # After wait(), why its status is the runtime's own, if it is.

    def signal(self, number: int) -> None:
        wire.send(self.control, messages.Signal(signal=int(number)))

    def wait(self) -> int:
        reply, _ = wire.receive(self.control)
        if reply is None:
            raise NotRunningError
        exited = reply.read_as(messages.Exited)
        self.runtime_failure = exited.runtime_failure
        return exited.status

    def close_stdin(self) -> None:
        if self.stdin >= 0:
            os.close(self.stdin)
            self.stdin = -1

    def close(self) -> None:
        self.close_stdin()
        self.control.close()
        os.close(self.stdout)
        os.close(self.stderr)


class Keeper:
    def __init__(self, sandbox_folder: str) -> None:
        self._folder = sandbox_folder

    def account(self, user: str = "") -> messages.Account:
        """That of a user inside, by default the sandbox's own."""
        return self._ask(messages.LookUp(user=user))[0].read_as(messages.Account)

    def start(
        self,
        args: list[str],
        user: str = "",
        env: list[str] | None = None,
        workdir: str = "",
        for_become: bool = False,
        terminal: bool = False,
        terminal_size: tuple[int, int] | None = None,
    ) -> Task:
        """Start a process under the sandbox's confinement. It gets new pipes, never a descriptor of the caller's."""
        if sum(len(os.fsencode(each)) for each in [*args, *(env or [])]) > MAX_COMMAND:
            raise CordonError(f"The command is longer than {MAX_COMMAND} bytes.", "Put it in a script.")
        request = messages.Exec(
            args=args,
            user=user,
            env=env or [],
            workdir=workdir,
            for_become=for_become,
            terminal=terminal,
            terminal_size=list(terminal_size or ()),
        )
        ours, theirs = ([], []) if terminal else new_pipes()
        try:
            control, _, received = self._open(request, theirs)
        except BaseException:
            close_all(ours)
            raise
        finally:
            close_all(theirs)
        if terminal:
            ours = [received[0], os.dup(received[0]), os.open(os.devnull, os.O_RDONLY)]
        return Task(control, *ours)

    def park(self, key: str, label: str, task: Task) -> None:
        """Leave an idle process with the keeper, for the next caller that asks with the same key.

        This waits for no answer. The keeper serves requests in their order, so every later one finds the process.
        """
        try:
            fds = [task.control.fileno(), task.stdin, task.stdout, task.stderr]
            self._send(messages.Park(key=key, label=label), fds).close()
        finally:
            task.close()

    def take(self, key: str = "", except_labels: list[str] | None = None) -> Task | None:
        """An idle process with that key, or else any that has none of those labels."""
        _, fds = self._ask(messages.Take(key=key, except_labels=except_labels or []))
        return Task(_socket.socket(fileno=fds[0]), *fds[1:]) if fds else None

    def hold_tasks_until_booted(self) -> None:
        self._ask(messages.AwaitBoot())

    def start_helpers(self) -> None:
        """Start those helpers of the sandbox's router that have ended."""
        self._ask(messages.StartHelpers())

    def watch_health(self, check: messages.WatchHealth, file: int) -> None:
        self._ask(check, [file])

    def check_health(self) -> None:
        self._ask(messages.CheckHealth())

    def pause(self) -> _socket.socket:
        """The sandbox stands still until what this returns is closed, or the caller dies."""
        return self._open(messages.Pause(), [])[0]

    def _ask(self, request: messages.Request, fds: list[int] | None = None) -> tuple[Fields, list[int]]:
        connection, reply, received = self._open(request, fds or [])
        connection.close()
        return reply, received

    def _send(self, request: messages.Request, fds: list[int]) -> _socket.socket:
        connection = wire.new_socket()
        try:
            folder = os.open(self._folder, os.O_PATH | os.O_DIRECTORY)
            try:
                connection.connect(wire.address(folder))
            finally:
                os.close(folder)
            wire.send(connection, request, fds)
        except (FileNotFoundError, ConnectionError):
            connection.close()
            raise NotRunningError from None
        return connection

    def _open(self, request: messages.Request, fds: list[int]) -> tuple[_socket.socket, Fields, list[int]]:
        connection = self._send(request, fds)
        reply, received = wire.receive(connection)
        if reply is None:
            connection.close()
            raise NotRunningError
        failure = reply.read_as(messages.Failure)
        if failure.error:
            connection.close()
            raise CordonError(failure.error, kind=failure.kind)  # type: ignore[arg-type]
        return connection, reply, received
