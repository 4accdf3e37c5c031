"""Pausing a sandbox, with signals, since most sandboxes have no cgroup to freeze."""

from __future__ import annotations

import _socket
import os
import signal
import time

from .._errors import CordonError
from .._kernel import processes
from . import messages, wire

_TIMEOUT = 60
_KERNEL_GRACE = 2  # For a write to end. The parent of a vfork stays in the kernel for as long as its child is stopped.


def hold(connection: _socket.socket) -> None:
    """Stop all else in the keeper's PID namespace until the client leaves. Other requests wait meanwhile."""
    assert os.getpid() == 1
    were_stopped = {pid for pid in _pids() if _states(pid) == {"T"}}
    try:
        _stop_all()
        wire.send(connection, messages.Done())
        connection.recv(1)
    finally:
        # Children first, so that a shell does not find its job stopped.
        for pid in sorted(set(_pids()) - were_stopped, reverse=True):
            try:
                os.kill(pid, signal.SIGCONT)
            except ProcessLookupError:
                pass


def _stop_all() -> None:
    began = time.monotonic()
    while (waited := time.monotonic() - began) < _TIMEOUT:
        os.kill(-1, signal.SIGSTOP)
        still = set("TtZX" if waited < _KERNEL_GRACE else "TtZXD")
        if all(_states(pid) <= still for pid in _pids()):
            return
        time.sleep(0.005)
    raise CordonError(f"The sandbox did not pause in {_TIMEOUT} s.", "Stop it, and run the task again.")


def _pids() -> list[int]:
    return [int(name) for name in os.listdir("/proc") if name.isdigit() and name != "1"]


def _states(pid: int) -> set[str]:
    """Those of all its threads."""
    try:
        threads = os.listdir(f"/proc/{pid}/task")
    except (FileNotFoundError, ProcessLookupError):
        return set()
    return {fields[0] for each in threads if (fields := processes.stat_fields(f"{pid}/task/{each}"))}
