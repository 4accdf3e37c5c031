"""A sandbox that gVisor isolates. runc or crun runs the outer sandbox, and every runsc command runs in there."""

from __future__ import annotations

import os
import signal
import time

from .._errors import CordonError
from .._kernel import processes
from . import diagnosis, image_files, spawn
from .pipes import close_all
from .running import EXEC_SECONDS, NOT_BEGUN, RunningSandbox
from .stage import INIT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from .runtime import Runtime
    from .shapes import KeeperPlan, Oci

_START_TIMEOUT = 120


class GvisorSandbox(RunningSandbox):
    """The stage's gvisor/bundle is /bundle in the outer sandbox, read-only, and gvisor/state is /state."""

    def __init__(self, plan: KeeperPlan, runtime: Runtime, outer_config: Oci) -> None:
        super().__init__(plan, runtime)
        self._outer_config = outer_config

    def _runsc(self, *arguments: str, terminal: bool = False) -> Oci:
        process = self._outer_config["process"]
        return {**process, "args": [*process["args"], *arguments], "terminal": terminal}

    def _create(self, config: Oci, stdio: list[int], start: bool) -> None:
        self.runtime.write("gvisor/bundle/config.json", config, self.plan["owner"])
        process = self._runsc(_log_flag(), "run", "--bundle=/bundle", self.plan["id"])
        self.runtime.create({**self._outer_config, "process": process}, stdio, start)

    def wait_until_ready(self) -> None:
        """Return once runsc takes commands and the sandbox's own has begun, or it has ended. Its output says why."""
        if not _wait_for(lambda: self.plan["attached"] or self._is_running() or _has_ended(self.runtime.pid)):
            raise CordonError(f"runsc did not start in {_START_TIMEOUT} s.", "Set runsc_debug to get its log.")
        if self.plan["attached"] or self.plan["config"]["process"]["args"][:2] != [INIT, "--"]:
            return
        if not _wait_for(lambda: processes.is_exiting(self.runtime.pid) or self._command_has_begun(), EXEC_SECONDS):
            self.warnings.append(NOT_BEGUN)

    def _command_has_begun(self) -> bool:
        """runsc says "running" as soon as the init is, and the node's /proc shows none of gVisor's processes."""
        reader, writer = os.pipe()
        os.set_blocking(reader, False)
        try:
            stdio = [self.runtime.null, writer, self.runtime.null]
            spawn.wait(self.runtime.execute(self._runsc("ps", self.plan["id"]), stdio, limited=False)[0], EXEC_SECONDS)
            rows = os.read(reader, 65536).splitlines()[1:]
        except (CordonError, BlockingIOError):  # It is just ending.
            return False
        finally:
            close_all([reader, writer])
        # The last column is the name, which the init's child has from the init until it executes the command.
        return any(row.split()[-1:] not in ([], [os.path.basename(INIT).encode()]) for row in rows)

    def _is_running(self) -> bool:
        """Read runsc's state file, since `runsc state` would cost a tenth of a second each time."""
        names = [name for name in os.listdir("gvisor/state") if name.endswith(".state")]
        return any('"status":"running"' in _read_state(name) for name in names)

    def _execute(self, process: Oci, stdio: list[int]) -> tuple[int, list[int]]:
        name = os.getpid()
        self.runtime.write(f"gvisor/bundle/{name}.json", process, self.plan["owner"])
        arguments = [f"--process=/bundle/{name}.json", f"--internal-pid-file=/state/{name}.pid", self.plan["id"]]
        return self.runtime.execute(self._runsc(_log_flag(), "exec", *arguments, terminal=process["terminal"]), stdio)

    def signal(self, number: int) -> None:
        if number == signal.SIGKILL:  # This must not depend on runsc, which may be stuck.
            super().signal(number)
        elif os.fork() == 0:  # The keeper's loop must not wait for runsc.
            try:
                _wait_for(self._is_running)
                self.runtime.execute(self._runsc("kill", self.plan["id"], str(number)), [self.runtime.null] * 3)
            finally:
                os._exit(0)

    def interrupt(self, number: int) -> None:
        self.signal(number)  # runsc cannot address a process group.

    def signal_task(self, pid: int, number: int) -> None:
        # Until runsc has written the PID, a signal would end runsc and might leave the command running.
        name = f"{os.getpid()}.pid"
        _wait_for(lambda: bool(_read_state(name)) or _has_ended(pid))
        inner_pid = _read_state(name).strip()
        if not inner_pid.isdigit():
            os.kill(pid, number)
            return
        kill = self._runsc("kill", f"--pid={inner_pid}", self.plan["id"], str(number))
        spawn.wait(self.runtime.execute(kill, [self.runtime.null] * 3)[0])

    def runtime_failure(self, status: int) -> str:
        """runsc passes its command's status on, and has two of its own. Once it has read its flags, it logs errors."""
        name = f"{os.getpid()}.log"
        if status not in (2, 128):
            return ""
        if not os.path.lexists(f"gvisor/state/{name}"):
            return diagnosis.UNLOGGED
        return diagnosis.last_error(_read_state(name))

    def forget_task(self) -> None:
        own = os.getpid()
        for path in (f"gvisor/bundle/{own}.json", f"gvisor/state/{own}.pid", f"gvisor/state/{own}.log"):
            try:
                os.unlink(path)
            except OSError:
                pass


def _log_flag() -> str:
    return f"--log=/state/{os.getpid()}.log"


def _wait_for(condition: Callable[[], bool], seconds: float = _START_TIMEOUT) -> bool:
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.005)
    return met


def _has_ended(child: int) -> bool:
    return bool(os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT))


def _read_state(name: str) -> str:
    folder = os.open("gvisor/state", os.O_PATH)
    try:
        return image_files.read_text(folder, name)
    finally:
        os.close(folder)
