"""What it takes to boot a system sandbox again under the same keeper."""

from __future__ import annotations

import errno
import os
import signal
import time

from .._errors import CordonError
from .._kernel import syscalls
from . import messages, spawn
from .running import RunningSandbox

BOOT_TIMEOUT = 300
IS_UP = ["systemctl", "is-system-running", "--wait"]
_SOCKET = "/run/systemd/private"


def was_asked_for(wait_status: int) -> bool:
    """The kernel reports reboot(2) in a PID namespace as SIGHUP, which nothing inside can otherwise end PID 1 with."""
    return os.WIFSIGNALED(wait_status) and os.WTERMSIG(wait_status) == signal.SIGHUP


def wait_for_systemd(sandbox: RunningSandbox) -> int:
    """Start a child that ends when systemd is up. Until then tasks wait, as they would for sshd."""
    if child := os.fork():
        return child
    try:
        signal.set_wakeup_fd(-1)
        syscalls.prctl(syscalls.PR_SET_CHILD_SUBREAPER, 1)
        deadline = time.monotonic() + BOOT_TIMEOUT
        while time.monotonic() < deadline and not (_may_answer(sandbox) and _is_up(sandbox, deadline)):
            time.sleep(0.05)
    finally:
        os._exit(0)


def _may_answer(sandbox: RunningSandbox) -> bool:
    """Asking systemd before it listens only takes time from its boot."""
    try:
        root = os.open(f"/proc/{sandbox.runtime.pid}/root", os.O_PATH)
    except OSError:
        return True
    try:
        os.close(syscalls.openat2(root, _SOCKET, os.O_PATH, syscalls.RESOLVE_IN_ROOT | syscalls.RESOLVE_NO_MAGICLINKS))
    except OSError as error:
        return error.errno != errno.ENOENT
    finally:
        os.close(root)
    return True


def _is_up(sandbox: RunningSandbox, deadline: float) -> bool:
    reader, writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    try:
        null = sandbox.runtime.null
        pid, _ = sandbox.execute(messages.Exec(args=IS_UP, user="0"), [null, writer, null])
        spawn.wait(pid, max(0, deadline - time.monotonic()))
        return os.read(reader, 100).strip() in (b"running", b"degraded")
    except (CordonError, OSError):
        return False
    finally:
        os.close(reader)
        os.close(writer)
