"""The warm Python. This runs inside the sandbox, on the image's interpreter, as the task's user.

It forks for each module, ahead of time, does the chores of Ansible's temporary folders itself, and spawns any other
command. The child of a fork is what `python` reading a script from standard input would be, with the standard library
and Ansible's base imported already and the module compiled already. The parent runs no task's code.
"""

from __future__ import annotations

import atexit
import contextlib
import gc
import io
import itertools
import os
import signal
import subprocess
import sys
import threading
import time

from .._keeper.fields import Fields, encode
from .._keeper.pipes import close_all, new_pipes
from . import chores, frames, libc_exit
from .freshness import Freshness
from .guard import Guard
from .payloads import Payloads
from .pump import Pump

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import NoReturn

# What Ansible's wrapper and module_utils.basic import. None of these keeps a setting that a task's environment names.
_PRELOADED = """
    __future__ ast atexit base64 collections.abc copy ctypes dataclasses datetime decimal difflib encodings.cp437
    enum fcntl functools glob grp hashlib importlib.resources importlib.util inspect json locale pathlib pkgutil
    platform pwd re runpy selectors shlex shutil socket struct subprocess syslog tempfile textwrap threading traceback
    typing uuid zipfile zlib
"""
_BUFFERING = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)


def serve(search_path: list[str], workdir: str) -> None:
    """Serve commands until the keeper lets go. Only a child returns, when its script has ended.

    Only the child gets `search_path` back. It has the working directory, from which a module imports nothing.
    """
    gc.disable()  # The parent keeps nearly all that it makes.
    server, request = _Server(workdir), None
    try:
        while request is None:
            request = server.serve_one()
    except frames.BrokenChannelError:
        server.leave()
    gc.enable()
    sys.path = search_path
    _run_script(request, server.imported, server.loaded_code)


class _Spare:
    """The next module's process, with the pipe for its request and our ends of its streams."""

    def __init__(self, pid: int, orders: int, streams: list[int]) -> None:
        self.pid, self.orders, self.streams = pid, orders, streams

    def drop(self) -> None:
        os.kill(self.pid, signal.SIGKILL)
        os.waitpid(self.pid, 0)
        close_all([self.orders, *self.streams])


class _Server:
    def __init__(self, workdir: str) -> None:
        self._channel = frames.Channel(0, 1)
        self._payloads, self._guard = Payloads(), Guard()
        self._launcher, self._child = "", 0
        self._spare: _Spare | None = None
        self._woken, self._wake = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(self._wake)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGHUP, lambda *_: self.leave())
        _preload()
        self._freshness = Freshness(workdir)
        for name in [name for name in sys.modules if name.partition(".")[0] == "_cordon"]:
            del sys.modules[name]
        self._note_imports()

    def _note_imports(self) -> None:
        self.imported, self.loaded_code = set(sys.modules), libc_exit.loaded_code()
        self._freshness.note_imports()

    def leave(self) -> NoReturn:
        try:
            if self._child:
                os.killpg(self._child, signal.SIGHUP)
            if self._spare:
                self._spare.drop()
            self._guard.end()
        finally:
            os._exit(0)

    def serve_one(self) -> Fields | None:
        offer = Fields(self._channel.receive()[1])
        self._launcher = self._launcher or offer["launcher"]
        if not self._is_fit_for(offer):
            self.leave()
        self._channel.send(frames.READY, offer["token"].encode())
        request = Fields(self._channel.receive()[1])

        if request["chore"]:
            self._channel.finish(chores.do(self._channel, request["chore"], request.all("operands")))
            return None
        if request["python"]:
            return self._run_module(request)
        ours, theirs = new_pipes()
        self._child = _spawn(request.all("args"), theirs)
        self._guard.watch(self._child)
        close_all(theirs)
        self._attend(ours, b"")
        return None

    def _is_fit_for(self, offer: Fields) -> bool:
        """Only a module has a launcher. A chore names whole paths, and depends on nothing that is kept."""
        if offer["launcher"] and not (offer["launcher"] == self._launcher and self._freshness.holds_for_modules()):
            return False
        return bool(offer["chore"]) or (self._guard.is_alive() and self._freshness.holds_for_commands())

    def _run_module(self, request: Fields) -> Fields | None:
        known = len(self._payloads)
        script, archive = self._payloads.take_apart(self._channel.receive()[1])
        has_learnt = len(self._payloads) > known
        has_imported = has_learnt and not known  # Compiled code can be passed to a spare, but imports cannot.
        if has_imported:
            self._note_imports()
        if self._spare and (has_imported or _has_ended(self._spare.pid)):
            self._spare.drop()
            self._spare = None
        lesson = self._payloads.lesson(archive) if has_learnt and self._spare else b""
        if not self._spare and (order := self._fork_spare()):
            return order
        spare, self._spare = self._spare, None
        assert spare
        self._child = spare.pid
        self._guard.watch(self._child)
        with open(spare.orders, "wb") as stream:
            stream.write(encode(python=request["python"], env=request.all("env"), archive=archive, lesson=bool(lesson)))
        self._attend(spare.streams, lesson + script)
        return self._fork_spare()

    def _attend(self, streams: list[int], first_input: bytes) -> None:
        stdin, stdout, stderr = streams
        status = Pump(self._channel, stdin, stdout, stderr, first_input).run(self._woken, self._status)
        self._guard.watch(None)
        self._channel.finish(status)

    def _fork_spare(self) -> Fields | None:
        """Fork the next module's process while the controller is busy. Only that child returns a request."""
        (ours, theirs), (orders, ordering) = new_pipes(), os.pipe()
        gc.freeze()  # Or the child's collector would touch, and so copy, every page.
        pid = os.fork()
        if pid:
            close_all([*theirs, orders])
            self._spare = _Spare(pid, ordering, ours)
            return None
        self._become_child(theirs, [*ours, ordering])
        self._guard.forget()
        self._payloads.prepare()
        with open(orders, "rb") as stream:
            request = Fields(stream.read())
        if request["lesson"]:
            self._payloads.catch_up(request["archive"], sys.stdin.buffer)
        if request["archive"]:
            self._payloads.supply(request["archive"], vars(sys.modules["__main__"]))
        return request if request["python"] else os._exit(0)

    def _status(self) -> int | None:
        os.read(self._woken, 4096)
        pid, status = os.waitpid(self._child, os.WNOHANG)
        if not pid:
            return None
        self._child = 0
        return 128 + os.WTERMSIG(status) if os.WIFSIGNALED(status) else os.WEXITSTATUS(status)

    def _become_child(self, stdio: list[int], others: list[int]) -> None:
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGCHLD, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        os.setsid()
        for target, fd in enumerate(stdio):
            os.dup2(fd, target)
        close_all([*stdio, *others, self._woken, self._wake])


def _has_ended(child: int) -> bool:
    return bool(os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT))


def _run_script(request: Fields, inherited: set[str], inherited_code: set[bytes]) -> None:
    os.environ.update(each.partition("=")[::2] for each in request.all("env"))
    sys.argv[:] = [""]
    time.tzset()
    names = vars(sys.modules["__main__"])
    names.update(__file__="<stdin>", __cached__=None)
    try:
        exec(compile(sys.stdin.buffer.read(), "<stdin>", "exec", dont_inherit=True), names)
        return
    except SystemExit as ending:
        status = ending.code or 0
        if not isinstance(status, int) or not libc_exit.IS_AVAILABLE:
            raise
    # End as Python would, but without taking apart what was inherited, which is a quarter of a short task's time.
    threading._shutdown()  # type: ignore[attr-defined]
    atexit._run_exitfuncs()
    if _needs_taking_apart(inherited):
        sys.exit(status)
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        if stream and not stream.closed:
            stream.flush()
    libc_exit.end(status, inherited_code)


def _needs_taking_apart(inherited: set[str]) -> bool:
    """Whether the module has left anything that acts when it is freed, such as a file that is still open."""
    if _has_finalizers():
        for stream in [each for each in gc.get_objects() if type(each) in _BUFFERING]:
            with contextlib.suppress(OSError, ValueError):
                stream.flush()  # The collector may close a file before its buffer, in an order that a fork changes.
        gc.collect()
        if _has_finalizers():
            return True
    imported = itertools.takewhile(lambda name: name not in inherited, reversed(sys.modules))
    files = [getattr(sys.modules[name], "__dict__", {}).get("__file__") for name in imported]
    return any(str(each).endswith(".so") for each in files)  # The collector does not know an extension's objects.


def _has_finalizers() -> bool:
    """The collector lists nothing that was frozen before the fork."""
    return any(hasattr(kind, "__del__") for kind in set(map(type, gc.get_objects())))


def _spawn(args: list[str], stdio: list[int]) -> int:
    """Start a command as the runtime would have, without what a shell and Python added to our environment."""
    with open("/proc/self/environ", "rb") as stream:
        variables = dict(each.partition(b"=")[::2] for each in stream.read().split(b"\0") if each)
    for name in (b"_", b"SHLVL", b"PWD"):
        variables.pop(name, None)
    try:
        # This uses vfork. So does posix_spawn, but that leaves libc's own signals ignored.
        process = subprocess.Popen(
            args, stdin=stdio[0], stdout=stdio[1], stderr=stdio[2], env=variables, start_new_session=True
        )
        process.returncode = 0  # The caller waits for it, so subprocess must not.
        return process.pid
    except OSError as error:
        os.write(stdio[2], os.fsencode(f"{args[0]}: {error.strerror}\n"))
        return os.fork() or os._exit(127)


def _preload() -> None:
    for name in _PRELOADED.split():
        try:
            __import__(name)
        except ImportError:
            continue
