"""The seccomp listener of the modes explain and learn. It is a process of its own, so that a flood delays no request.

The runtime connects to its socket once for the sandbox's command and once for each task, and sends the descriptor
on which that filter announces calls.
"""

from __future__ import annotations

import _socket
import os
import resource
import select
import signal
import sys

from .._errors import CordonError, describe
from .._kernel import notices, syscalls
from . import spawn, tally
from .recorder import Recorder
from .runtime import LISTENER_REMEDY, Runtime, accept
from .stage import STAGE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from . import shapes

_SOCKET = f"{STAGE}/runtime/seccomp.sock"
_HANDOVER_SECONDS = 20
_CONNECTED = b"\0"


class Listener:
    """The keeper's side."""

    def __init__(self, plan: shapes.Listener, folder: int) -> None:
        self._plan = plan
        self._denied = os.open(tally.DENIED, os.O_RDWR | os.O_CREAT | os.O_TRUNC, 0o600, dir_fd=folder)
        self._used = os.open(tally.USED, os.O_RDWR | os.O_CREAT, 0o600, dir_fd=folder) if plan["learns"] else None
        self._lifeline = -1  # It says when the first filter has arrived, and then how the listener ended.
        self.watched: dict[int, Callable[[], None]] = {}  # For the keeper's loop.

    def start(self, runtime: Runtime, owner: shapes.Owner) -> None:
        used = None if self._used is None else tally.Tally(self._used)
        recorder = Recorder(self._plan, used, tally.Tally(self._denied))
        if self._lifeline >= 0:  # The sandbox has rebooted.
            os.close(self._lifeline)
            os.unlink(_SOCKET)
        server = _socket.socket(_socket.AF_UNIX)
        server.bind(_SOCKET)
        os.chown(_SOCKET, *owner)
        os.chmod(_SOCKET, 0o600)
        server.listen(1024)
        self._lifeline, own_end = os.pipe()
        if os.fork() == 0:
            try:
                signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # It must outlast a graceful stop.
                resource.setrlimit(resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE)[1:] * 2)
                runtime.drop_privileges()
                kept = (0, 1, 2, server.fileno(), own_end, self._denied, self._used)
                spawn.close_others([fd for fd in kept if fd is not None])
                syscalls.prctl(syscalls.PR_SET_NAME, "cordon-listener")
                _Loop(server, recorder, own_end).run()
            except Exception as error:
                os.write(own_end, describe(error).encode(errors="replace"))
            finally:
                os._exit(1)
        server.close()
        os.close(own_end)
        runtime.announcing_filter = {**self._plan["loaded"], "listenerPath": _SOCKET}
        # Without a listener, the kernel fails each announced call with ENOSYS. No sandbox should run on like that.
        self.watched = {self._lifeline: lambda: os.kill(runtime.pid, signal.SIGKILL)}

    def await_filter(self) -> None:
        """An old runtime ignores the socket, and the calls that should reach it would all fail with ENOSYS."""
        if not select.select([self._lifeline], [], [], _HANDOVER_SECONDS)[0]:
            raise CordonError("The runtime did not connect the seccomp filter to the listener.", LISTENER_REMEDY)
        if (first := os.read(self._lifeline, 1)) != _CONNECTED:
            raise CordonError(f"The sandbox did not start, because {self.fate(first)}.")

    def fate(self, read_already: bytes = b"") -> str:
        """What has become of the listener. Empty while it lives."""
        if not select.select([self._lifeline], [], [], 0)[0]:
            return ""
        said = (read_already + os.read(self._lifeline, 1000)).decode(errors="replace").rstrip(".")
        return f"its seccomp listener failed: {said}" if said else "its seccomp listener was killed"


class _Loop:
    def __init__(self, server: _socket.socket, recorder: Recorder, lifeline: int) -> None:
        self._server, self._recorder, self._lifeline = server, recorder, lifeline
        self._connections: dict[int, _socket.socket] = {}
        self._origins: dict[int, str] = {}  # By each filter's descriptor.
        self._next_origin = "command"
        self._poller = select.poll()
        self._poller.register(server, select.POLLIN)

    def run(self) -> None:
        """Each turn answers one call of each filter, so a flood from one holds up no other."""
        while True:
            for fd, events in self._poller.poll():
                if fd in self._connections:
                    self._take_filter(self._connections.pop(fd))
                elif fd not in self._origins:
                    connection = accept(self._server)
                    self._connections[connection.fileno()] = connection
                    self._poller.register(connection, select.POLLIN)
                elif events & select.POLLIN:
                    if notice := notices.receive(fd):
                        notices.answer(fd, notice, self._recorder.decide(notice, self._origins[fd]))
                elif events & select.POLLHUP:  # Its last process has gone.
                    self._poller.unregister(fd)
                    del self._origins[fd]
                    os.close(fd)

    def _take_filter(self, connection: _socket.socket) -> None:
        _, ancillary, _, _ = connection.recvmsg(65536, _socket.CMSG_SPACE(4))
        self._poller.unregister(connection)
        connection.close()
        if not ancillary:  # The runtime failed before it had loaded the filter.
            return
        fd = int.from_bytes(ancillary[0][2][:4], sys.byteorder)
        notices.hasten(fd)
        self._poller.register(fd, select.POLLIN)
        self._origins[fd], self._next_origin = self._next_origin, "tasks"
        if self._origins[fd] == "command":
            os.write(self._lifeline, _CONNECTED)
