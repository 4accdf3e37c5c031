"""Starting, stopping and removing a sandbox. Callers hold its lock."""

from __future__ import annotations

import os
import signal
import time

from ..._errors import CordonError
from ..._host import cgroups, systemd
from ..._keeper import health_file, log, tally, wire
from ..._keeper.client import Keeper
from ..._keeper.reboot import BOOT_TIMEOUT, IS_UP
from ..._keeper.running import EXEC_SECONDS, NOT_BEGUN
from ..._keeper.stage import INIT
from ..._kernel import processes
from ..._store import pool
from ..._store.program import own_library
from ..._store.store import EARLIER_RECORD
from ..command import failures, streams
from ..plan import identity
from ..plan.plan import Plan
from . import health, launch, membership, records, restoring, seccomp_calls
from .stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Record, Start

_KILL_TIMEOUT = 120
_EARLY_END = 0.05
_BUSY_START = 1  # A command that fails as it loads is busy until then, and one that works soon waits for something.
_FIRST_STEPS_SECONDS = 3


def start(sandbox: StoredSandbox, record: Record, plan: Plan, awaits_boot: bool = True) -> list[str]:
    """Start a stopped sandbox whose record is saved. Return warnings."""
    restoring.finish(sandbox)
    _finish_changing_owner(sandbox, record)
    earlier_output = log.read(sandbox.folder)
    launched = begin(sandbox, record, plan)
    launched.finish()
    sandbox.forget(restoring.WAS_RUNNING)
    started = launched.report["started"]
    warnings = plan.warnings + started["warnings"] + systemd.logout_warnings()
    try:
        health.watch(sandbox, record)
        if started["booted"] and not awaits_boot and _boot_has_begun(started["pid"]):
            Keeper(sandbox.folder).hold_tasks_until_booted()
        elif started["booted"]:
            warnings += _wait_for_boot(sandbox)
        elif record["spec"]["command"] or record["spec"]["use_entrypoint"] or plan.for_keeper["outer_config"]:
            if plan.for_keeper["config"]["process"]["args"][0] == INIT and not plan.for_keeper["outer_config"]:
                warnings += _wait_for_exec(started["pid"])
            _check_command(sandbox, plan.program, started["pid"], launched.report["keeper"], earlier_output)
        watch(sandbox, record)
    except CordonError:
        stop(sandbox, timeout=0)
        raise
    if sandbox.last_end():
        warnings.append(f"The sandbox has stopped already: {sandbox.why_stopped()}. sandbox_info shows its logs.")
        warnings += filter(None, [seccomp_calls.explanation(sandbox)])
    return warnings


def watch(sandbox: StoredSandbox, record: Record) -> bool:
    """See that the restart policy watches the latest run. Return whether it did not before."""
    started = sandbox.last_start()
    if record["upkeep"].restart_policy == "never" or not started or started["watched"]:
        return False
    from . import restart_policy

    restart_policy.watch(sandbox)
    sandbox.note("run.json", {**started, "watched": True})
    return True


def begin(sandbox: StoredSandbox, record: Record, plan: Plan) -> launch.Launched:
    """Launch the keeper, and record it before letting it go on."""
    _clear_last_run(sandbox)
    if (ended := sandbox.last_end()) and ended["abandoned"]:
        raise CordonError(
            f"The clone was ended, and its files dropped, because {ended['abandoned']}.", "Rehearse again."
        )
    sandbox.forget(tally.DENIED, "router.json")
    if sandbox.store.privileged and (record["spec"]["limits"].get("disk") or not sandbox.is_one_shot):
        from . import own_files

        own_files.fit(sandbox, record)
    if record["spec"]["node_conntrack_max"]:
        from ..plan import system_profile

        system_profile.raise_node_conntrack_max(record["spec"]["node_conntrack_max"])
    library = own_library(sandbox.store) if plan.needs_scope or not sandbox.is_one_shot else None
    launched = launch.launch(plan, library, record["spec"]["app_id"] or sandbox.name)
    try:
        started: Start = {
            "keeper": launched.report["keeper"],
            "pid": launched.report["started"]["pid"],
            "runtime": launched.runtime,
            "library": library,
            "at": time.time(),
            "watched": False,
            "reboots": 0,
            "health_check": None,
        }
        sandbox.forget(health_file.NAME, "exit.json", "sysctls.json")
        sandbox.note("run.json", started)
    except BaseException:
        launched.finish()
        raise
    launched.confirm()
    return launched


def _finish_changing_owner(sandbox: StoredSandbox, record: Record) -> None:
    """A move to or from gVisor changes who an ordinary user's root is on disk."""
    if "earlier_owner" in record:
        from ..plan import reown

        id_map = records.stored_map(record)
        if id_map and (owner := identity.root_of(id_map)) != record["earlier_owner"]:
            sandbox.store.as_owner(lambda: reown.change_root(sandbox.path("upper"), record["earlier_owner"], owner))
        del record["earlier_owner"]
        sandbox.save(record)


def _wait_for_exec(init_pid: int) -> list[str]:
    """Wait until the init has executed the command or has ended, and warn if a busy sandbox has done neither.

    Under gVisor, only the keeper can see that, and it has waited already.
    """
    deadline = time.monotonic() + EXEC_SECONDS
    try:
        while not processes.has_executed_a_child(init_pid):
            if time.monotonic() > deadline:
                return [NOT_BEGUN]
            time.sleep(0.005)
    except OSError:
        pass
    return []


def _check_command(sandbox: StoredSandbox, program: str, pid: int, keeper: str, earlier_output: bytes) -> None:
    deadline = time.monotonic() + _BUSY_START
    is_over = processes.signal_and_wait(keeper, 0, _EARLY_END)
    while not is_over and processes.is_family_busy(pid) and time.monotonic() < deadline:
        is_over = processes.signal_and_wait(keeper, 0, _EARLY_END)
    is_seen_exiting = bool(processes.stat_fields(pid)) and processes.is_exiting(pid)
    if not is_over and (is_seen_exiting or processes.is_gone(pid)):  # The keeper is still clearing up.
        is_over = processes.signal_and_wait(keeper, 0, _KILL_TIMEOUT)
    if is_over and (ended := sandbox.last_end()):
        output = log.read(sandbox.folder)
        since_start = output[len(earlier_output) :] if output.startswith(earlier_output) else output
        failure = failures.failure_to_start(
            program, ended["exit_code"] or 0, since_start[:1000], ended["runtime_failure"]
        )
        if failure:
            raise failure


def _boot_has_begun(pid: int) -> bool:
    """systemd moves to a cgroup of its own once it has found that it can run here."""
    deadline = time.monotonic() + _FIRST_STEPS_SECONDS
    try:
        while not cgroups.of_process(pid).get(cgroups.UNIFIED, "").endswith("/init.scope"):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
    except OSError:
        return False
    return True


def _wait_for_boot(sandbox: StoredSandbox) -> list[str]:
    deadline = time.monotonic() + BOOT_TIMEOUT
    state = ""
    while time.monotonic() < deadline and sandbox.running():
        try:
            task = Keeper(sandbox.folder).start(IS_UP, user="0")
            state = streams.capture(task, deadline - time.monotonic()).strip()
        except CordonError:
            state = ""
        if state == "running":
            return []
        if state == "degraded":
            return ["systemd is up, but a unit has failed. Run 'systemctl --failed' in the sandbox."]
        time.sleep(0.05)
    reason = f"it is {state[:40]!r} after {BOOT_TIMEOUT} s" if sandbox.running() else sandbox.why_stopped()
    output = log.read(sandbox.folder)[-1000:].decode(errors="replace")
    raise CordonError(f"systemd did not come up in the sandbox: {reason}.", f"Its last output: {output!r}")


def stop(sandbox: StoredSandbox, timeout: float | None = None) -> None:
    """The keeper gives the sandbox its stop_timeout. Killing the keeper, the last resort, ends everything at once."""
    running = sandbox.running()
    if running:
        if timeout is None:
            record = sandbox.record()
            timeout = (record["spec"]["stop_timeout"] if record else 0) + _KILL_TIMEOUT
        keeper = running["keeper"]
        processes.signal_and_wait(keeper, signal.SIGCONT, 0)
        if not processes.signal_and_wait(keeper, signal.SIGTERM, timeout) and not processes.signal_and_wait(
            keeper, signal.SIGKILL, _KILL_TIMEOUT
        ):
            raise CordonError(
                f"The sandbox {sandbox.name!r} did not end, even when killed.",
                "One of its processes is stuck in the kernel, often on a network filesystem. Try again later.",
            )
        # A keeper that had to be killed records no end, which a restart policy would take for a failure.
        if not sandbox.is_one_shot and not sandbox.last_end():
            from . import restart_policy

            restart_policy.cancel(sandbox)
    _clear_last_run(sandbox)


def _clear_last_run(sandbox: StoredSandbox) -> None:
    """Remove what a killed keeper could not."""
    groups = sandbox.transient("cgroups.json")
    if groups is None or cgroups.remove(groups):
        sandbox.forget("cgroups.json")
    sandbox.forget(wire.SOCKET_NAME)


def remove(sandbox: StoredSandbox, record: Record | None) -> None:
    if record and record["upkeep"].autostart:
        from . import autostart

        autostart.disable(sandbox)
    stop(sandbox)
    membership.leave(sandbox)
    sandbox.forget(EARLIER_RECORD)
    discard_spare(sandbox)
    if os.path.isdir(sandbox.folder):
        sandbox.store.discard(sandbox.folder)
    if sandbox.store.privileged:
        pool.release(sandbox.store, records.stored_map(record) if record else None)


def discard_spare(sandbox: StoredSandbox) -> None:
    if os.path.isdir(sandbox.spare):
        sandbox.store.discard(sandbox.spare)


def start_as_recorded(sandbox: StoredSandbox, record: Record) -> list[str]:
    record = records.as_of_today(sandbox, record)
    plan = records.prepare(sandbox, record)
    if sandbox.record() != record:
        sandbox.save(record)
    return start(sandbox, record, plan)
