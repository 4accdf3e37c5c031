"""Warm modules under sudo, with sudo's consent to each.

For every module, sudo is given the task's own command and password, so its rules, its authentication and its log all
apply as they would. Only the Python that it starts gets another script, which describes the process and ends. The
module then runs in a warm Python that sudo started for the same user, and for which it gave the same description.
"""

from __future__ import annotations

import hashlib
import os
import time

from .._errors import CordonError
from .._keeper.client import Keeper, Task
from .._keeper.fields import Fields
from . import frames, warm

_MAX_OUTPUT = frames.MAX_PAYLOAD
_DESCRIBED = b"cordon-described\0"
# The task's own variables are left out, since the warm Python sets those for each module.
_DESCRIBE = """\
import os
def lines(name, *starts):
    try:
        return [line for line in open("/proc/self/" + name, "rb") if line.startswith(starts)]
    except OSError:
        return []
command = os.environb.pop(b"SUDO_COMMAND", b"")
process = [
    os.getresuid(), os.getresgid(), os.getgroups(), os.umask(0), os.nice(0), os.getcwd(), os.stat("/")[1:3],
    sorted(each for each in os.environ.items() if each[0] not in %a),
    lines("status", b"Cap", b"NoNewPrivs", b"Seccomp"), lines("limits", b""), lines("attr/current", b""),
]
with open(1, "wb") as out:
    out.write(b"\\0".join([ascii(process).encode(), command, %a]))
os._exit(0)
"""


class SilenceError(CordonError):
    pass


class Verdict:
    """Either sudo's refusal, which is then the task's outcome, or a description of the process that it allowed."""

    def __init__(self, refusal: int | None, stdout: bytes, stderr: bytes) -> None:
        self.refusal, self.stdout, self.stderr = refusal, stdout, stderr
        parts = stdout.split(b"\0", 2)
        described = refusal is None and parts[2:] == [_DESCRIBED]
        self.process = hashlib.sha256(parts[0]).hexdigest() if described else ""
        self.is_root = stdout.startswith(b"[(0, 0, 0),")
        self.env = [f"SUDO_COMMAND={os.fsdecode(parts[1])}"] if described and parts[1] else []


def consult(keeper: Keeper, request: Fields) -> Verdict:
    task = keeper.start(request.all("args"), request["user"], for_become=True)
    try:
        dialogue = _Dialogue(task, request)
        allowed = dialogue.authenticate()
        if allowed:
            own_variables = [each.partition("=")[0] for each in request.all("env")]
            dialogue.say((_DESCRIBE % (own_variables, _DESCRIBED)).encode())
        status = dialogue.end()
        return Verdict(None if allowed else status, dialogue.stdout, dialogue.stderr)
    finally:
        task.close()


def start_python(keeper: Keeper, request: Fields) -> Task | None:
    import shlex

    # No process of the calling user may stay behind with the Python's pipes, so the shell gives way to sudo.
    script = shlex.quote(f"echo {request['success']} ; {request['python']} {warm.ARGUMENTS}")
    args = [request["shell"], "-c", f"exec {request['sudo']} -c {script}"]
    task = keeper.start(args, request["user"], for_become=True)
    if _Dialogue(task, request).authenticate():
        return task
    task.close()
    return None


def let_in(controller: frames.Channel, task: Task, request: Fields) -> int | None:
    """Bring a cold command to where it reads its module. If sudo refuses, close the task and return the status."""
    dialogue = _Dialogue(task, request)
    refusal = None if dialogue.authenticate() else dialogue.end()
    if refusal is None:
        controller.send(frames.STDOUT, f"{request['success']}\n".encode())
    else:
        task.close()
    controller.send(frames.STDOUT, dialogue.stdout)
    controller.send(frames.STDERR, dialogue.stderr)
    return refusal


class _Dialogue:
    def __init__(self, task: Task, request: Fields) -> None:
        self._task, self._request = task, request
        self._heard = {task.stdout: b"", task.stderr: b""}
        self._open = [task.stdout, task.stderr]
        self._deadline = time.monotonic() + float(request["timeout"])
        os.set_blocking(task.stdin, False)

    @property
    def stdout(self) -> bytes:
        return self._heard[self._task.stdout]

    @property
    def stderr(self) -> bytes:
        return self._heard[self._task.stderr]

    def authenticate(self) -> bool:
        """Give the password once, if it is asked for. Return whether sudo has started the command."""
        success, prompt = (os.fsencode(self._request[name]) for name in ("success", "prompt"))
        answered = False
        while success + b"\n" not in self.stdout:
            if prompt and prompt in self.stderr:
                if answered:
                    return False
                self.say(os.fsencode(self._request["password"]) + b"\n")
                answered, self._heard[self._task.stderr] = True, b""
            if not self._listen():
                return False
        self._heard[self._task.stdout] = self.stdout.partition(success + b"\n")[2]
        return True

    def say(self, text: bytes) -> None:
        try:
            os.write(self._task.stdin, text)
        except (BrokenPipeError, BlockingIOError):
            pass  # Then no description comes back.

    def end(self) -> int:
        self._task.close_stdin()
        while self._listen():
            pass
        return self._task.wait()

    def _listen(self) -> bool:
        """Return False once the process has ended and all that it said has been read."""
        ended = self._task.control.fileno()
        readable, _ = frames.wait([*self._open, ended], [], self._deadline - time.monotonic())
        if not readable:
            raise SilenceError(
                f"Timeout ({self._request['timeout']}s) waiting for privilege escalation in the sandbox."
            )
        for fd in set(readable) - {ended}:
            data = os.read(fd, 65536)
            self._heard[fd] += data
            if not data:
                self._open.remove(fd)
            if len(self._heard[fd]) > _MAX_OUTPUT:
                raise CordonError(f"sudo printed over {_MAX_OUTPUT} bytes and did not succeed.")
        return readable != [ended]
