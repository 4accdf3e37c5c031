"""The keeper's loop: it collects output, answers requests, passes signals on, and waits for the sandbox to end."""

from __future__ import annotations

import _socket
import contextlib
import os
import select
import signal
import sys
import time

from .._errors import CordonError, describe
from . import messages, reboot, services, tasks, wire
from .fields import Fields
from .log import Log
from .parking import Parking
from .pipes import close_all
from .running import RunningSandbox
from .runtime import accept

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from .cgroup import Cgroup
    from .health import Watcher
    from .router.router import Router

STOP_SIGNALS = {signal.SIGTERM, signal.SIGURG}  # The second is from systemd: see _host/systemd.py.
_FROM_KEYBOARD = {signal.SIGINT, signal.SIGQUIT}
_REQUEST_TIMEOUT = 30
_TIMEOUT_GRACE = 1


class Server:
    def __init__(
        self,
        sandbox: RunningSandbox,
        listener: _socket.socket | None,
        log: Log | None,
        output: int | None,
        router: Router | None,
        cgroup: Cgroup | None,
    ) -> None:
        self._sandbox, self._listener, self._log, self._output = sandbox, listener, log, output
        self._router, self._cgroup = router, cgroup
        self._parking = Parking()
        self._health: Watcher | None = None
        self._kill_at: float | None = None
        self._awaited, self._gives_way = 0, False
        self._last_request = time.monotonic()
        self.stop_requested = self.forgotten = False

    def run(
        self, signals: int, starter: _socket.socket | None, watched: dict[int, Callable[[], None]], awaited: int = 0
    ) -> int:
        """Return how the sandbox ended, as wait() does. With a `starter`, take its signals, and end it if that leaves.

        `watched` has what to call when a descriptor is readable. Requests wait until the child `awaited` has ended.
        """
        self._awaited, self._last_request = awaited, time.monotonic()
        self._parking.close()
        if self._health:  # A reboot has ended its process.
            self._health.start_again()
        if timeout := self._sandbox.plan["timeout"]:  # The starter has its own timer, but it may be suspended.
            self._kill_within(timeout + _TIMEOUT_GRACE)
        while (status := self._reap()) is None:
            listener = None if self._awaited and not self._gives_way else self._listener
            sources = [each for each in (signals, starter, listener, self._output, *watched) if each is not None]
            of_router = self._router.sources if self._router else []
            ready = select.select([*sources, *of_router], [], [], self._do_timed_work())[0]
            for fd in watched.keys() & ready:
                watched[fd]()
            if self._router and any(each in ready for each in (signals, *of_router)):
                self._router.attend()
            if signals in ready and STOP_SIGNALS.intersection(os.read(signals, 4096)):
                self._stop()
            if starter and starter in ready:
                numbers = starter.recv(64)
                for number in numbers:
                    (self._sandbox.interrupt if number in _FROM_KEYBOARD else self._sandbox.signal)(number)
                if not numbers:
                    starter = None
                    self._kill_within(0)
            if self._output in ready:
                self.collect_output()
            if self._listener and self._listener in ready:
                self._give_way(False)
                if not self._awaited:
                    self._answer(accept(self._listener))
        return status

    def _give_way(self, is_on: bool) -> None:
        """A boot that nobody waits for yet leaves the processors to whoever started it."""
        if self._cgroup and is_on != self._gives_way:
            self._gives_way = is_on
            with contextlib.suppress(OSError):  # Only speed depends on it.
                self._cgroup.give_way(is_on)

    def _reap(self) -> int | None:
        while True:
            pid, status = os.waitpid(-1, os.WNOHANG)
            if pid == self._sandbox.runtime.pid:
                return status
            if pid == 0:
                return None
            if self._health and pid == self._health.pid:
                self._health.start_again()
            if pid == self._awaited:
                self._awaited = 0
                self._give_way(False)

    def _stop(self) -> None:
        if not self.stop_requested:
            self.stop_requested = True
            self._kill_within(self._sandbox.plan["stop_timeout"])
            self._parking.close()
            if self._health:
                self._health.leave()
            self._give_way(False)
            self._sandbox.signal(self._sandbox.stop_signal)

    def _kill_within(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        self._kill_at = min(deadline, self._kill_at or deadline)

    def _do_timed_work(self) -> float | None:
        """Return how long the loop may sleep."""
        now, lifetime = time.monotonic(), self._sandbox.plan["lifetime"]
        expiry = self._last_request + lifetime if lifetime and not self.stop_requested else None
        if expiry and now >= expiry:
            self.forgotten = True
            self._stop()
        if self._kill_at is not None and now >= self._kill_at:
            os.kill(self._sandbox.runtime.pid, signal.SIGKILL)
            self._kill_at = None
        copies = self._sandbox.plan["follow"]
        times = [self._kill_at, expiry, self._parking.expire(), now + services.FOLLOW_SECONDS if copies else None]
        services.follow(copies)
        return min((max(0, each - now) for each in times if each is not None), default=None)

    def collect_output(self) -> bool:
        """Log what the sandbox has written. Return whether there may be more."""
        if self._output is None or self._log is None:
            return False
        try:
            data = os.read(self._output, 65536)
        except BlockingIOError:
            return False
        self._log.write(data)
        if not data:
            self._output = None
        return bool(data)

    def _answer(self, connection: _socket.socket) -> None:
        fds: list[int] = []
        self._last_request = time.monotonic()
        try:
            credentials = connection.getsockopt(_socket.SOL_SOCKET, _socket.SO_PEERCRED, 12)
            pid, uid = (int.from_bytes(credentials[at : at + 4], sys.byteorder) for at in (0, 4))
            # The peer must be our own user, and outside our PID namespace, where it has no PID.
            if uid == os.geteuid() and pid == 0 and select.select([connection], [], [], _REQUEST_TIMEOUT)[0]:
                request, fds = wire.receive(connection)
                if request:
                    self._dispatch(connection, request, fds)
        except Exception as error:
            try:
                wire.send(connection, messages.Failure(error=describe(error)))
            except OSError:
                pass
        finally:
            connection.close()
            close_all(fds)

    def _dispatch(self, connection: _socket.socket, request: Fields, fds: list[int]) -> None:
        """The caller closes what is in `fds` afterwards."""
        kind = request.read_as(messages.Request).request
        if kind == messages.Exec.request:
            self._execute(connection, request.read_as(messages.Exec), fds)
        elif kind == messages.LookUp.request:
            wire.send(connection, self._look_up(request.read_as(messages.LookUp).user))
        elif kind == messages.Park.request:
            park = request.read_as(messages.Park)
            self._parking.park(park.key, list(fds), park.label)
            fds.clear()
            wire.send(connection, messages.Done())
        elif kind == messages.Take.request:
            take = request.read_as(messages.Take)
            spared = take.except_labels
            fds.extend(self._parking.take_other(spared) if spared else self._parking.take(take.key))
            wire.send(connection, messages.Done(), fds)
        elif kind == messages.AwaitBoot.request:
            self._awaited = reboot.wait_for_systemd(self._sandbox)
            self._give_way(True)
            wire.send(connection, messages.Done())
        elif kind == messages.StartHelpers.request and self._router:
            self._router.start_helpers()
            wire.send(connection, messages.Done())
        elif kind == messages.WatchHealth.request:
            from .health import Watcher

            self._health = self._health or Watcher(self._sandbox, self._parking.close)
            self._health.watch(request.read_as(messages.WatchHealth), fds.pop())
            wire.send(connection, messages.Done())
        elif kind == messages.CheckHealth.request and self._health:
            self._health.check_now()
            wire.send(connection, messages.Done())
        elif kind == messages.Pause.request:
            from . import pause

            pause.hold(connection)
        else:
            raise CordonError("This sandbox was started by an earlier release.", "Restart it.")

    def _execute(self, connection: _socket.socket, request: messages.Exec, stdio: list[int]) -> None:
        if os.fork() == 0:
            try:
                signal.set_wakeup_fd(-1)
                self._parking.close()
                tasks.serve(self._sandbox, connection, request, stdio)
            finally:
                os._exit(0)

    def _look_up(self, user: str) -> messages.Account:
        account, ids = self._sandbox.account(user), self._sandbox.plan["accounts"]["ids"]
        return messages.Account(
            name=account.name,
            uid=account.uid,
            gid=account.gid,
            groups=account.groups,
            home=account.home,
            boot=self._sandbox.runtime.pid if self._sandbox.booted else 0,
            id_limit=min(max(first + count for first, _, count in rows) for rows in ids) if ids else 0,
            workdir=self._sandbox.plan["config"]["process"]["cwd"],
            lists_parked=True,
            parked=self._parking.labels(),
        )
