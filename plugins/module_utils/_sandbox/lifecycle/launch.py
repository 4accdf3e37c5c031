"""Starts a keeper and hears from it. _keeper/main.py describes the exchange."""

from __future__ import annotations

import _socket
import json
import os
import sys

from ..._errors import CordonError
from ..._host import runtimes, systemd
from ..._keeper import client, pipes, spawn
from ..._keeper import main as keeper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Sequence

    from ..._keeper.shapes import Assignment, Report
    from ..plan.plan import Plan

# The path is a variable and not an argument, in which systemd-run from 258 would expand any "$".
_KEEPER = "import os, sys; sys.path.insert(0, os.environ['LIBRARY']); from cordon._keeper.main import main; main()"
SIGKILL_STATUS = 137
SPARE_FD = keeper.STARTER_FD + 1


class Launched(client.Task):
    """A keeper whose sandbox has started. If it is attached, this also is the task for the sandbox's command."""

    def __init__(self, control: _socket.socket, fds: list[int], runtime: str) -> None:
        super().__init__(control, *fds)
        self.runtime = runtime
        self.report: Report = {}

    def read_until(self, *names: str) -> None:
        while not all(name in self.report for name in names):
            line = b""
            while not line.endswith(b"\n") and (part := self._up_to_newline()):
                line += part
            if not line.endswith(b"\n"):
                raise client.NotRunningError
            self.report.update(json.loads(line))
            if "error" in self.report:
                raise CordonError(self.report["error"], kind=self.report["kind"])

    def _up_to_newline(self) -> bytes:
        """The next line stays in the socket, where select() can see it."""
        try:
            waiting = self.control.recv(4096, _socket.MSG_PEEK)
            return self.control.recv(waiting.find(b"\n") + 1 or len(waiting))
        except ConnectionResetError:
            return b""

    def confirm(self) -> None:
        self.signal(1)

    def signal(self, number: int) -> None:
        try:
            self.control.send(bytes([number]), _socket.MSG_NOSIGNAL)
        except OSError:
            pass  # It has ended already.

    def wait(self) -> int:
        try:
            self.read_until("ended")
        except client.NotRunningError:
            return SIGKILL_STATUS
        self.runtime_failure = self.report["ended"]["runtime_failure"]
        return self.report["ended"]["exit_code"] or 0

    def finish(self) -> None:
        """Let go of the keeper, and wait until it has. An attached one ends its sandbox first."""
        self.control.shutdown(_socket.SHUT_WR)
        while self._up_to_newline():
            pass
        self.close()


def launch(plan: Plan, library: str | None = None, unit: str = "", fds: Sequence[int] = ()) -> Launched:
    """Start a sandbox with the first runtime that can. The caller records it, and then calls confirm().

    Given the installed `library`, the keeper is a fresh Python, which is small, and gets a systemd scope named
    after `unit` where it can. Otherwise it is a fork of this process, which is quick.

    The first three of `fds` take the place of the sandbox's pipes. A fourth becomes the keeper's SPARE_FD.
    """
    for runtime in plan.runtimes[:-1]:
        try:
            return _launch(plan, runtime, library, unit, fds)
        except CordonError as error:
            if error.kind != "runtime":
                raise
    return _launch(plan, plan.runtimes[-1], library, unit, fds)


def _launch(plan: Plan, runtime: str, library: str | None, unit: str, fds: Sequence[int]) -> Launched:
    # A manager that stops at logout would take its scopes along, so then only a sandbox that needs one gets one.
    scoped = library and (plan.needs_scope or systemd.is_lasting())
    cgroup = plan.for_keeper["cgroup"]
    scope_name = f"cordon-{unit}-{os.urandom(3).hex()}"
    scope = (
        systemd.scope_command(scope_name, plan.for_keeper["stop_timeout"], bool(cgroup and cgroup["background"]))
        if scoped
        else []
    )
    assignment: Assignment = {"plan": plan.for_keeper, "runtime": runtimes.command(runtime), "in_scope": bool(scope)}
    ours, theirs = pipes.new_pipes()
    control, keepers_end = _socket.socketpair()
    pid = os.fork()
    if pid == 0:
        try:
            os.setsid()  # No signal from the caller's terminal reaches the sandbox, nor any way back to it.
            os.chdir("/")
            spawn.keep_only([*(fds[:3] or theirs), keepers_end.fileno(), *fds[3:]])
            if not library:
                keeper.main(assignment)
            argv = [*scope, os.path.realpath(sys.executable), "-IS", "-c", _KEEPER, unit]
            own = {"XDG_RUNTIME_DIR": systemd.runtime_folder(), "LC_ALL": "C.UTF-8", "LIBRARY": library}
            os.execve(argv[0], argv, {**spawn.ENVIRONMENT, **own})
        finally:
            os._exit(1)
    keepers_end.close()
    pipes.close_all(theirs)
    launched = Launched(control, ours, "runsc" if plan.for_keeper["outer_config"] else os.path.basename(runtime))
    try:
        try:
            if library:
                control.sendall(json.dumps(assignment).encode() + b"\n", _socket.MSG_NOSIGNAL)
            launched.read_until("keeper", "started")
        except (client.NotRunningError, ConnectionError):
            said = os.read(launched.stderr, 2000).decode(errors="replace").strip()
            raise CordonError(f"The sandbox's keeper ended before the sandbox started. {said}".strip()) from None
    except BaseException:
        launched.finish()
        raise
    finally:
        os.waitpid(pid, 0)
    return launched
