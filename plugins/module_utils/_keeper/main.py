"""The keeper's life, from a plan to an exit status.

It talks to its starter in lines of JSON. It reports `keeper` (its identity), then `started` or `error`. Unless the
starter then confirms, with one byte, it ends, so no sandbox runs that the store does not know of. An attached
sandbox takes further bytes as signals, ends if the starter leaves, and reports `ended`.
"""

from __future__ import annotations

import _socket
import fcntl
import json
import os
import signal
import time

from .._errors import CordonError, describe, kind_of
from .._kernel import processes, syscalls, userns
from .._store import files
from . import namespaces, network, reboot, secrets, services, spawn, wire
from .cgroup import Cgroup
from .gvisor import GvisorSandbox
from .log import Log
from .pipes import close_all
from .running import RunningSandbox
from .runtime import Runtime
from .server import STOP_SIGNALS, Server
from .stage import Stage
from .sysctls import Sysctls

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable, Mapping, NoReturn

    from .clone_watch import CloneWatch
    from .listener import Listener
    from .router.router import Router
    from .shapes import Assignment, Ended, Report, Started

STARTER_FD = 3


def main(assignment: Assignment | None = None) -> NoReturn:
    """Descriptor 3 leads to the starter, which sends the assignment unless it is given. 0 to 2 are a command's."""
    try:
        starter = _socket.socket(fileno=STARTER_FD)
        try:
            if assignment is None:
                with open(STARTER_FD, "rb", closefd=False) as stream:
                    assignment = json.loads(stream.readline())
            _Keeper(assignment, starter).live()
        except Exception as error:
            _report(starter, {"error": describe(error), "kind": kind_of(error)})
    finally:
        os._exit(0)


def _report(starter: _socket.socket, message: Report) -> None:
    starter.sendall(json.dumps(message).encode() + b"\n", _socket.MSG_NOSIGNAL)


class _Keeper:
    def __init__(self, assignment: Assignment, starter: _socket.socket) -> None:
        plan = assignment["plan"]
        self._plan, self._runtime_command, self._starter = plan, assignment["runtime"], starter
        self._folder = os.open(plan["folder"], os.O_RDONLY | os.O_DIRECTORY) if plan["folder"] else None
        self._cgroup = Cgroup(plan["cgroup"], assignment["in_scope"]) if plan["cgroup"] else None
        self._server: Server | None = None
        self._log: Log | None = None
        self._sysctls: Sysctls | None = None
        self._runtime_failure = self._lost_listener = ""
        self._router: Router | None = None
        self._seccomp_listener: Listener | None = None
        self._clone_watch: CloneWatch | None = None

    def live(self) -> None:
        plan = self._plan
        os.umask(0o022)
        if self._folder is not None:
            fcntl.flock(self._folder, fcntl.LOCK_EX)  # Waits for a keeper whose starter was killed to give up.
        if self._cgroup:
            files.write_record(self._in_folder("cgroups.json"), self._cgroup.paths, durable=False)
            self._cgroup.create(plan["owner"])
        user_namespace = userns.create(*plan["outer_map"])
        if plan["router"]:
            from .router.router import Router

            self._router = Router(plan, plan["router"], user_namespace, self._folder)
        if plan["folder"] and any(step["do"] == "clone" for step in plan["steps"]):
            from .clone_watch import CloneWatch

            self._clone_watch = CloneWatch(plan["folder"])
        if plan["listener"] and self._folder is not None:
            from .listener import Listener

            self._seccomp_listener = Listener(plan["listener"], self._folder)
        node_proc = os.open("/proc", os.O_PATH)
        namespaces.leave_node(user_namespace, plan["privileged"], needs_own_clock=bool(plan["boot"]))
        pid = os.fork()
        if pid:
            os.fchdir(node_proc)  # The child is mounting another /proc.
            keeper = processes.identify(pid, proc=".") or f"{pid}:ended"
            if self._router:
                self._router.hand_over(keeper)
            _report(self._starter, {"keeper": keeper})
            return

        syscalls.prctl(syscalls.PR_SET_NAME, "cordon-keeper")
        signals = _catch_signals()
        namespaces.settle()
        try:
            status = self._keep(user_namespace, node_proc, signals)
        finally:
            self._end_processes()
            if self._router:
                self._router.finish()
            usage = self._cgroup.usage() if self._cgroup else {}
            if self._cgroup:
                self._cgroup.remove()
        self._record_end(status, bool(usage.get("oom_kills")))
        if self._server and self._server.forgotten and plan["folder"]:
            from . import disk

            disk.remove_with_folder(plan["folder"])

    def _keep(self, user_namespace: int, node_proc: int, signals: int) -> int:
        plan = self._plan
        stage = Stage(plan["owner"], plan["runtime_owner"], user_namespace)
        stage.build(plan["steps"])
        syscalls.trace_to(None)
        if self._clone_watch:
            self._clone_watch.begin()
        runtime = Runtime(self._runtime_command, plan, user_namespace, self._cgroup)
        sandbox = (
            GvisorSandbox(plan, runtime, plan["outer_config"])
            if plan["outer_config"]
            else RunningSandbox(plan, runtime)
        )
        if plan["secrets"]:
            secrets.write(sandbox, plan["secrets"])
        null = sandbox.runtime.null
        stdio, output = [os.dup(fd) for fd in (0, 1, 2)], None
        for fd in (0, 1, 2):
            os.dup2(null, fd)
        if self._folder is not None and not plan["attached"]:
            self._log = Log(self._folder, secrets.mask_for(plan["secrets"]))
            output, writer = os.pipe()
            os.set_blocking(output, False)
            os.fchmod(writer, 0o666)
            for fd in stdio[1:]:
                os.dup2(writer, fd)
            os.close(writer)
        self._server = Server(sandbox, self._listen(), self._log, output, self._router, self._cgroup)

        later_stdio = [null, *map(os.dup, stdio[1:])] if plan["reboots"] else []
        self._start(sandbox, stdio)
        pid = _pid_on_node(sandbox.runtime.pid, node_proc)
        if not plan["reboots"]:
            os.close(node_proc)
        started: Started = {"pid": pid, "booted": sandbox.booted, "warnings": stage.warnings + sandbox.warnings}
        _report(self._starter, {"started": started})
        if not self._starter.recv(1):
            raise CordonError("The starter left.")
        if not plan["attached"]:
            self._starter.close()
        status = self._server.run(signals, self._starter if plan["attached"] else None, self._watched())
        while plan["reboots"] and reboot.was_asked_for(status) and not self._server.stop_requested:
            self._boot_again(sandbox, list(map(os.dup, later_stdio)), node_proc)
            status = self._server.run(
                signals, None, self._watched(), reboot.wait_for_systemd(sandbox) if sandbox.booted else 0
            )
        self._lost_listener = self._seccomp_listener.fate() if self._seccomp_listener else ""
        self._runtime_failure = sandbox.runtime_failure(processes.exit_status(status))
        return processes.exit_status(status)

    def _boot_again(self, sandbox: RunningSandbox, stdio: list[int], node_proc: int) -> None:
        assert self._cgroup
        assert self._sysctls
        self._end_processes()
        sandbox.runtime.forget()
        self._sysctls.close()
        self._cgroup.renew_payload(self._plan["owner"])
        if self._plan["boot"]:
            namespaces.restart_own_clocks()
        self._start(sandbox, stdio)
        self._note("sysctls.json", {})
        started = files.read_record(self._in_folder("run.json")) or {}
        self._note(
            "run.json",
            {**started, "pid": _pid_on_node(sandbox.runtime.pid, node_proc), "reboots": started["reboots"] + 1},
        )

    def _watched(self) -> dict[int, Callable[[], None]]:
        sysctls = self._sysctls

        def note_sysctls() -> None:
            if sysctls and sysctls.notice_writes():
                self._note("sysctls.json", sysctls.written)

        watched = {sysctls.events: note_sysctls} if sysctls and sysctls.events is not None else {}
        watched.update(self._seccomp_listener.watched if self._seccomp_listener else {})
        return {**watched, **(self._clone_watch.callbacks if self._clone_watch else {})}

    def _note(self, name: str, content: Mapping[str, object]) -> None:
        try:
            files.write_record(self._in_folder(name), content, durable=False)
        except OSError:
            pass  # A full disk loses a note. It does not stop the sandbox.

    def _start(self, sandbox: RunningSandbox, stdio: list[int]) -> None:
        plan, runtime = self._plan, sandbox.runtime
        services.follow(plan["follow"])
        for argv in plan["bus_proxies"]:
            services.start_bus_proxy(argv, runtime.null)
        if self._seccomp_listener:
            self._seccomp_listener.start(runtime, plan["runtime_owner"])
        in_two_steps = bool(self._cgroup or plan["network"] or self._router or plan["sysctls"])
        sandbox.create(stdio, start=not in_two_steps)
        close_all(stdio)
        if in_two_steps:
            if plan["sysctls"]:
                self._sysctls = Sysctls(plan["sysctls"], plan["owner"])
                self._sysctls.cover(runtime.pid)
            if self._router:
                self._router.connect(runtime.pid)
            elif plan["network"]:
                network.connect(plan["network"], runtime)
            if self._cgroup:
                self._cgroup.apply_limits()
            runtime.start()
        if self._seccomp_listener:
            self._seccomp_listener.await_filter()
        sandbox.wait_until_ready()

    def _listen(self) -> _socket.socket | None:
        if self._folder is None:
            return None
        address = wire.address(self._folder)
        if os.path.lexists(address):
            os.unlink(address)
        listener = wire.new_socket()
        listener.bind(address)
        os.chmod(address, 0o600)
        listener.listen(1024)
        return listener

    def _end_processes(self) -> None:
        """End everything else in this PID namespace, and log its last words."""
        assert os.getpid() == 1
        try:
            os.kill(-1, signal.SIGKILL)
            while True:
                spawn.wait(-1)
        except (ProcessLookupError, ChildProcessError):
            pass
        while self._server and self._server.collect_output():
            pass

    def _record_end(self, status: int, out_of_memory: bool) -> None:
        requested = bool(self._server and self._server.stop_requested)
        ended: Ended = {
            "exit_code": status,
            "oom_killed": out_of_memory,
            "requested": requested,
            "runtime_failure": self._runtime_failure,
            "abandoned": self._clone_watch.reason if self._clone_watch else "",
            "lost_listener": self._lost_listener,
            "at": time.time(),
        }
        if self._plan["attached"]:
            _report(self._starter, {"ended": ended})
        elif self._clone_watch and ended["abandoned"]:
            self._clone_watch.abandon(ended)
        else:
            self._note("exit.json", ended)

    def _in_folder(self, name: str) -> str:
        return f"/proc/self/fd/{self._folder}/{name}"


def _catch_signals() -> int:
    """Return a descriptor on which SIGCHLD and the signals to stop arrive as bytes."""
    reader, writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in (signal.SIGCHLD, *STOP_SIGNALS):
        signal.signal(number, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    return reader


def _pid_on_node(pid: int, node_proc: int) -> int:
    handle = syscalls.pidfd_open(pid)
    try:
        with open(f"/proc/self/fd/{node_proc}/self/fdinfo/{handle}") as stream:
            return next(int(line.split()[1]) for line in stream if line.startswith("Pid:"))
    finally:
        os.close(handle)
