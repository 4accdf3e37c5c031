"""The relay's side of the warm Python: borrowing one from the keeper, and trusting nothing that it says.

Each serves one command at a time, so commands that arrive together get one each. A command is sent only after the
Python has said that it is ready for it. Until then, any trouble means going the cold way. From then on, it means
failure, because the command may have run.
"""

from __future__ import annotations

import os
import time

from .._errors import CordonError
from .._keeper.client import Keeper, Task
from .._keeper.fields import Fields, encode
from . import frames

_SILENCE_SECONDS = 12 * frames.ALIVE_SECONDS
_READY_SECONDS = 10
_SOURCES = ("_keeper.fields", "_keeper.pipes", "_relay.frames", "_relay.pump", "_relay.payloads", "_relay.warm_python")

# This is what `ps` shows. It reads _BOOT from standard input, which reads the sources above as a package.
_COMMAND = """-c 'exec(eval(open(0,"rb",0,closefd=False).readline()))' cordon-warm-python"""
_BOOT = """\
def boot():
    import sys
    def read(size, data=b""):
        while len(data) < size:
            data += sys.stdin.buffer.raw.read(size - len(data)) or sys.exit()
        return data
    for entry in read(int(read(8))).decode().split("\\0"):
        name, _, source = entry.partition(" ")
        module = sys.modules[name] = type(sys)(name)
        module.__path__, module.__package__ = [], name.rpartition(".")[0]
        exec(compile(source, "<cordon>", "exec"), vars(module))
    return module.serve
globals().pop("boot")()()"""


def run(controller: frames.Channel, keeper: Keeper, request: Fields) -> bool:
    """Run a command the warm way. Return False, having read and run nothing, if that cannot be done."""
    account = keeper.account(request["user"])
    # The library's path holds its digest, so a Python that another release left behind is never used.
    key = repr([__file__, *(account.all(name) for name in ("name", "uid", "gid", "groups", "home"))])
    launcher = f"{request['shell']} {request['python']}" if request["python"] else ""
    python = _ready(keeper.take(key), b"", launcher)
    if python is None and launcher:
        command = f"{request['python']} {_COMMAND}"
        python = _ready(keeper.start([request["shell"], "-c", command], request["user"]), _sources(), launcher)
    if python is None:
        return False
    task, channel = python
    channel.queue(frames.RUN, encode(args=request.all("args"), env=request.all("env"), python=request["python"]))
    try:
        reusable = _Forwarder(controller, channel).run()
    except _PythonFailedError as error:
        time.sleep(0.1)
        said = os.read(task.stderr, 1000).decode(errors="replace") if frames.wait([task.stderr], [], 0)[0] else ""
        task.close()
        keeper.account()  # If the whole sandbox has ended, this says so.
        raise CordonError(
            f"The warm Python in the sandbox failed during the task: {error}{said and f' ({said!r})'}."
            " The task was not run again.",
            "If this keeps happening, check the sandbox's memory limit, or set cordon_warm: false.",
        ) from None
    keeper.park(key, task) if reusable else task.close()
    return True


def _sources() -> bytes:
    library = os.path.dirname(os.path.dirname(__file__))
    entries = ["_cordon ", "_cordon._keeper ", "_cordon._relay "]
    for name in _SOURCES:
        source = __loader__.get_data(f"{library}/{name.replace('.', '/')}.py")  # type: ignore[name-defined]
        entries.append(f"_cordon.{name} {source.decode()}")
    data = "\0".join(entries).encode()
    return b"%a\n%08d" % (_BOOT, len(data)) + data


def _ready(task: Task | None, prologue: bytes, launcher: str) -> tuple[Task, frames.Channel] | None:
    if task is None:
        return None
    channel = frames.Channel(task.stdout, task.stdin)
    os.set_blocking(task.stdout, False)
    token = os.urandom(8).hex()
    channel.outgoing += prologue
    channel.queue(frames.OPEN, encode(launcher=launcher, token=token))
    deadline = time.monotonic() + _READY_SECONDS
    try:
        while (frame := channel.take()) is None and time.monotonic() < deadline:
            channel.step(deadline - time.monotonic())
        if frame == (frames.READY, token.encode()):
            return task, channel
    except frames.BrokenChannelError:
        pass
    task.close()
    return None


class _PythonFailedError(Exception):
    pass


class _Forwarder:
    """Passes one command's frames between the controller and a warm Python, letting only the expected kinds out."""

    def __init__(self, controller: frames.Channel, python: frames.Channel) -> None:
        self._controller, self._python = controller, python
        self._had_eof = False

    def run(self) -> bool:
        """Return whether the Python is fit for another command."""
        deadline = time.monotonic() + _SILENCE_SECONDS
        while True:
            frame = self._from_python(deadline)
            self._controller.send(*frame)
            deadline = time.monotonic() + _SILENCE_SECONDS
            if frame[0] == frames.EXIT:
                break
        if not self._had_eof:
            while self._controller.receive()[0] != frames.EOF:
                pass
            self._python.queue(frames.EOF)
        try:
            self._python.write_some()
        except frames.BrokenChannelError:
            return False
        return not self._python.outgoing and not self._python.incoming

    def _from_python(self, deadline: float) -> tuple[bytes, bytes]:
        controller, python = self._controller, self._python
        while True:
            while not self._had_eof and len(python.outgoing) < frames.MAX_PAYLOAD and (frame := controller.take()):
                python.queue(*frame)
                self._had_eof = frame[0] == frames.EOF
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
                raise _PythonFailedError(str(error).replace("the connection closed", "it ended")) from None
            if controller.read_fd in readable:
                controller.read_some()


def _checked(frame: tuple[bytes, bytes]) -> tuple[bytes, bytes]:
    kind, payload = frame
    is_status = kind == frames.EXIT and payload.isdigit() and len(payload) <= 3
    if not (is_status or kind in (frames.STDOUT, frames.STDERR) or frame == (frames.ALIVE, b"")):
        raise frames.BrokenChannelError("it sent a frame that is not its to send")
    return frame
