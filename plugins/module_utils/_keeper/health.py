"""Watching a sandbox's health, in a child of the keeper that runs the check at its intervals."""

from __future__ import annotations

import os
import select
import signal
import time

from .._kernel import syscalls
from . import health_file, messages, secrets
from .pipes import close_all
from .probe import TIMED_OUT, Probe
from .running import RunningSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_CHECK, _LEAVE = b"c", b"l"
_WHILE_STARTING = 1  # The longest that a sandbox which has become ready waits to be found so.


class Watcher:
    """The keeper's end. `let_go` closes, in a child, what only the keeper may hold."""

    def __init__(self, sandbox: RunningSandbox, let_go: Callable[[], None]) -> None:
        self._sandbox, self._let_go = sandbox, let_go
        self._check = messages.WatchHealth()
        self._fds: list[int] = []  # The file, and the two ends of the pipe that carries orders to the child.
        self.pid = 0

    def watch(self, check: messages.WatchHealth, file: int) -> None:
        self.leave()
        close_all(self._fds)
        self._check, self._fds = check, [file, *os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)]
        self._fork()

    def start_again(self) -> None:
        self._check.since = time.time()
        health_file.write(self._fds[0], health_file.unchecked())
        try:
            self._fork()
        except OSError:
            self.pid = 0  # Readers see that the file has grown old. That is no reason to end the sandbox.

    def leave(self) -> None:
        self._order(_LEAVE)
        self._check, self.pid = messages.WatchHealth(), 0

    def check_now(self) -> None:
        if not self.pid:
            self._fork()
        self._order(_CHECK)

    def _order(self, order: bytes) -> None:
        if self.pid:
            os.write(self._fds[2], order)

    def _fork(self) -> None:
        if not self._check.argv:
            return
        self.pid = os.fork()
        if self.pid:
            return
        try:
            signals, writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
            signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
            self._let_go()
            syscalls.prctl(syscalls.PR_SET_CHILD_SUBREAPER, 1)
            _watch(self._sandbox, self._check, self._fds[0], self._fds[1], signals)
        finally:
            time.sleep(1)  # The keeper replaces a child that ends, and must not do so in a tight loop.
            os._exit(0)


def _watch(sandbox: RunningSandbox, check: messages.WatchHealth, file: int, orders: int, signals: int) -> None:
    """However often the check runs, at most one failure in each interval counts, and none in the start period."""
    probe, mask, health = Probe(sandbox, check), secrets.mask_for(sandbox.plan["secrets"]), health_file.unchecked()
    pauses: list[object] = []
    signal.signal(signal.SIGCONT, lambda *_: pauses.append(None))
    counts_from = time.monotonic() + max(0, check.since + check.start_period - time.time()) + check.interval
    while True:
        delay = min(check.interval, _WHILE_STARTING) if health["status"] == "starting" else check.interval
        if _LEAVE in _rest(probe, delay, orders, signals):
            return probe.close()
        pauses.clear()
        status, output = probe.run()
        if status == TIMED_OUT and pauses:
            continue
        if status == 0:
            health.update({"status": "healthy", "failing_streak": 0})
            counts_from = time.monotonic()
        elif time.monotonic() >= counts_from:
            health["failing_streak"] += 1
            counts_from = time.monotonic() + check.interval
        if health["failing_streak"] >= check.retries:
            health["status"] = "unhealthy"
        text = mask(output)[-health_file.MAX_OUTPUT :].decode(errors="replace")
        health.update({"checks": health["checks"] + 1, "exit_code": status, "output": text, "at": time.time()})
        health_file.write(file, health)


def _rest(probe: Probe, seconds: float, orders: int, signals: int) -> bytes:
    """Return the orders that cut it short."""
    until = time.monotonic() + seconds
    while ready := select.select([orders, signals], [], [], max(0, until - time.monotonic()))[0]:
        if orders in ready:
            return os.read(orders, 4096)
        os.read(signals, 4096)
        probe.reap()
    return b""
