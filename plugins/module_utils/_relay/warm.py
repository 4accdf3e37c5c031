"""The relay's side of the warm Python: borrowing one from the keeper, and trusting nothing that it says.

Each serves one command at a time, so commands that arrive together get one each. A command is sent only after the
Python has said that it is ready for it. Until then, any trouble means going the cold way. From then on, it means
failure, because the command may have run.
"""

from __future__ import annotations

import os
import time

from .._errors import CordonError
from .._keeper.client import Keeper, NotRunningError, Task
from .._keeper.fields import Fields, encode
from . import frames

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from .._keeper.messages import Account

# The warm Python leans on private parts of zipimport, threading and atexit. `make test-versions` tries each of these,
# in CPython's final and usual builds. Any other runs every module cold.
TESTED_PYTHONS = ("3.8", "3.9", "3.10", "3.11", "3.12", "3.13", "3.14", "3.15")
_SILENCE_SECONDS = 12 * frames.ALIVE_SECONDS
_READY_SECONDS = 10
_LEAVING_SECONDS = 2
_SOURCES = """
    _keeper.fields _keeper.pipes _relay.frames _relay.pump _relay.chores _relay.wrapper _relay.run_command
    _relay.payloads _relay.libc_exit _relay.freshness _relay.guard _relay.warm_python
"""

# This is what `ps` shows. It reads _BOOT from standard input, which reads the sources above as a package.
ARGUMENTS = """-c 'exec(eval(open(0,"rb",0,closefd=False).readline()))' cordon-warm-python"""
_BOOT = f"""\
def boot():
    import sys
    def read(size, data=b""):
        while len(data) < size:
            data += sys.stdin.buffer.raw.read(size - len(data)) or sys.exit()
        return data
    workdir, *entries = read(int(read(8))).decode(errors="surrogateescape").split("\\0")
    build = sys.implementation.name, sys.version_info.releaselevel, sys.abiflags
    if build != ("cpython", "final", "") or "%d.%d" % sys.version_info[:2] not in {TESTED_PYTHONS}:
        sys.stdin.buffer.raw.read(4096)
        sys.stdout.buffer.write({frames.GONE + bytes(4)!r})
        sys.exit()
    search_path, sys.path = sys.path, [each for each in sys.path if each]
    for entry in entries:
        name, _, source = entry.partition(" ")
        module = sys.modules[name] = type(sys)(name)
        module.__path__, module.__package__ = [], name.rpartition(".")[0]
        exec(compile(source, "<cordon>", "exec"), vars(module))
    return lambda: module.serve(search_path, workdir)
globals().pop("boot")()()"""


class PythonFailedError(CordonError):
    def __init__(self, how: str) -> None:
        super().__init__(
            f"The warm Python in the sandbox failed during the task: {how}. The task was not run again.",
            "If this keeps happening, check the sandbox's memory limit, or set cordon_warm: false.",
        )


class UntestedPythonError(Exception):
    pass


class Python:
    """A warm Python that is ready for one command."""

    def __init__(self, keeper: Keeper, key: str, task: Task, channel: frames.Channel) -> None:
        self._keeper, self._key, self._task, self._channel = keeper, key, task, channel

    def lifeline(self) -> int:
        """A new descriptor that hangs up when this Python ends, and so at the latest with its sandbox."""
        return os.dup(self._task.stdout)

    def run(self, controller: frames.Channel, request: Fields, more_env: list[str], label: str) -> int:
        """`label` is what dismiss_others() will know it by."""
        task, channel = self._task, self._channel
        order = {name: request.all(name) for name in ("args", "python", "chore", "operands")}
        channel.queue(frames.RUN, encode(env=[*more_env, *request.all("env")], **order))
        forwarder = _Forwarder(controller, channel)
        try:
            status = forwarder.run()
        except _BrokenPythonError as error:
            time.sleep(0.1)
            said = os.read(task.stderr, 1000).decode(errors="replace") if frames.wait([task.stderr], [], 0)[0] else ""
            task.close()
            raise PythonFailedError(f"{error}{said and f' ({said!r})'}") from None
        except BaseException:
            task.close()
            raise
        try:
            self._keeper.park(self._key, label, task) if forwarder.leaves_python_fit() else task.close()
        except NotRunningError:
            pass  # The command's status counts all the same.
        return status


def borrow(
    keeper: Keeper, account: Account, sudo: list[str], offer: bytes, start: Callable[[], Task | None]
) -> Python | None:
    """An idle Python that accepts the offer, or else one that `start` starts. `sudo` is how it was started, if so."""
    # The library's path holds its digest, so a Python that another release left behind is never used.
    key = repr([__file__, account.name, account.uid, account.gid, account.groups, account.home, *sudo])
    task = keeper.take(key)
    channel = task and _ready(task, b"", offer)
    if channel is None:
        task = start()
        channel = task and _ready(task, _prologue(account.workdir), offer)
    return Python(keeper, key, task, channel) if task and channel else None


def dismiss_others(keeper: Keeper, labels: list[str]) -> None:
    """End the idle Pythons that have none of these labels, and wait for that."""
    while task := keeper.take(except_labels=labels):
        task.close_stdin()
        frames.wait([task.control.fileno()], [], _LEAVING_SECONDS)
        task.close()


def _prologue(workdir: str) -> bytes:
    library = os.path.dirname(os.path.dirname(__file__))
    entries = [workdir, "_cordon ", "_cordon._keeper ", "_cordon._relay "]
    for name in _SOURCES.split():
        source = __loader__.get_data(f"{library}/{name.replace('.', '/')}.py")  # type: ignore[name-defined]
        entries.append(f"_cordon.{name} {source.decode()}")
    data = "\0".join(entries).encode(errors="surrogateescape")
    return b"%a\n%08d" % (_BOOT, len(data)) + data


def _ready(task: Task, prologue: bytes, offer: bytes) -> frames.Channel | None:
    channel = frames.Channel(task.stdout, task.stdin)
    os.set_blocking(task.stdout, False)
    token = os.urandom(8).hex()
    channel.outgoing += prologue
    channel.queue(frames.OPEN, offer + encode(token=token))
    deadline, frame = time.monotonic() + _READY_SECONDS, None
    try:
        while (frame := channel.take()) is None and time.monotonic() < deadline:
            channel.step(deadline - time.monotonic())
        if frame == (frames.READY, token.encode()):
            return channel
    except frames.BrokenChannelError:
        pass
    task.close()
    if frame == (frames.GONE, b""):
        raise UntestedPythonError
    return None


class _BrokenPythonError(Exception):
    pass


class _Forwarder:
    """Passes one command's frames between the controller and a warm Python, letting only the expected kinds out."""

    def __init__(self, controller: frames.Channel, python: frames.Channel) -> None:
        self._controller, self._python = controller, python

    def run(self) -> int:
        while (frame := self._from_python(time.monotonic() + _SILENCE_SECONDS))[0] != frames.EXIT:
            self._controller.send(*frame)
        return int(frame[1])

    def leaves_python_fit(self) -> bool:
        if not self._controller.input_ended:
            self._python.queue(frames.EOF)
        try:
            self._python.write_some()
        except frames.BrokenChannelError:
            return False
        return not self._python.outgoing and not self._python.incoming

    def _from_python(self, deadline: float) -> tuple[bytes, bytes]:
        controller, python = self._controller, self._python
        while True:
            while not controller.input_ended and len(python.outgoing) < frames.MAX_PAYLOAD:
                if not (frame := controller.take()):
                    break
                python.queue(*frame)
            listening = [controller.read_fd] if len(python.outgoing) < frames.MAX_PAYLOAD else []
            try:
                frame = python.take()
                if frame:
                    return _checked(frame)
                if time.monotonic() > deadline:
                    raise frames.BrokenChannelError("it stopped answering")
                writers = [python.write_fd] if python.outgoing else []
                readable, writable = frames.wait([python.read_fd, *listening], writers, deadline - time.monotonic())
                if python.read_fd in readable:
                    python.read_some()
                elif writable:
                    before = len(python.outgoing)
                    python.write_some()
                    if len(python.outgoing) < before:
                        deadline = time.monotonic() + _SILENCE_SECONDS
            except frames.BrokenChannelError as error:
                raise _BrokenPythonError(str(error).replace("the connection closed", "it ended")) from None
            if controller.read_fd in readable:
                controller.read_some()


def _checked(frame: tuple[bytes, bytes]) -> tuple[bytes, bytes]:
    kind, payload = frame
    is_status = kind == frames.EXIT and payload.isdigit() and len(payload) <= 3
    if not (is_status or kind in (frames.STDOUT, frames.STDERR) or frame == (frames.ALIVE, b"")):
        raise frames.BrokenChannelError("it sent a frame that is not its to send")
    return frame
