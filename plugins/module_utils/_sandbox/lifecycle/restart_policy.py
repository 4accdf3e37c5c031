"""The restart policy. Each run of a sandbox gets a transient systemd service, which waits for that run to end."""

from __future__ import annotations

import os
import sys
import time

from ..._host import systemd
from ..._kernel import processes
from ..._store import program
from .stored import StoredSandbox

_POWERED_OFF = 130  # The kernel reports a poweroff in a PID namespace as SIGINT.
# In hexadecimal, because systemd expands variables in a command line and refuses some bytes.
_WATCHER = (
    "import os, sys; library, *rest = (os.fsdecode(bytes.fromhex(each)) for each in sys.argv[1:]);"
    " sys.path.insert(0, library); from cordon._sandbox.restart import main; main(*rest)"
)


def watch(sandbox: StoredSandbox) -> None:
    """Have the latest run watched. A second watcher does no harm, since only one can find that run the latest."""
    started = sandbox.last_start()
    if started:
        words = (program.installed_library(sandbox.store), sandbox.store.root, sandbox.name, started["keeper"])
        systemd.start_service(
            f"cordon-{sandbox.name}-restart-{os.urandom(3).hex()}",
            f"Restart policy of the Cordon sandbox {sandbox.name}",
            [os.path.realpath(sys.executable), "-IS", "-c", _WATCHER, *(os.fsencode(each).hex() for each in words)],
        )


def is_due(sandbox: StoredSandbox) -> bool:
    """Whether the sandbox has ended, since the node booted, in a way that its policy answers with a restart."""
    record, started, ended = sandbox.record(), sandbox.last_start(), sandbox.last_end()
    if not record or not started or record["upkeep"].restart_policy == "never" or sandbox.running():
        return False
    if _boot_of(started["keeper"]) != _boot_of(processes.identify("self") or "") or (ended and ended["requested"]):
        return False
    clean = (0, _POWERED_OFF) if "machine" in record["spec"]["traits"] else (0,)
    return record["upkeep"].restart_policy == "always" or not ended or ended["exit_code"] not in clean


def _boot_of(process: str) -> str:
    return process.rpartition(":")[2]


def cancel(sandbox: StoredSandbox) -> None:
    """Count the last end as one that was asked for."""
    if is_due(sandbox):
        ended = sandbox.last_end() or {"exit_code": None, "oom_killed": False, "at": time.time()}
        sandbox.note("exit.json", {**ended, "requested": True})
