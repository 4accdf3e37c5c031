"""A node and its clone, as the facets read them. All that a clone answers is untrusted."""

from __future__ import annotations

import glob
import json
import os
import subprocess
from typing import TYPE_CHECKING, Callable, TypeVar

from .._errors import CordonError
from .._keeper import disk
from .._keeper.client import Keeper
from .._keeper.stage import STAGE
from .._kernel import forked, syscalls, userns
from .._sandbox.command import streams
from .._sandbox.spec.options import CLONE
from .inside import common
from .trees import Tree

if TYPE_CHECKING:
    from .._keeper.shapes import NodeMount
    from .._sandbox.lifecycle.stored import StoredSandbox
    from .inside.shapes import Node
    from .shapes import Birth

# Every ID below 2**31 is shifted into the upper half, which accounts never use. So any owner works, and none is real.
SHIFT = 2**31
BIRTH = "rehearsal.json"
_MAX_ANSWER = 64 * 1024 * 1024
_PATIENCE = 120
_ENVIRONMENT = {"PATH": ":".join(common.PATH), "LC_ALL": "C", "XTABLES_LOCKFILE": os.devnull}

_Result = TypeVar("_Result")


class Machine:
    """The node itself."""

    def __init__(self, process: str = "/proc/self") -> None:
        self.process = process  # The folder of one of its processes.
        self.files = self.live = Tree(f"{process}/root")  # Of a clone, only `live` has /run and what tasks mounted.

    def run(self, *argv: str) -> str:
        """What one of its own programs prints."""
        return self.tool(*argv)

    def tool(self, *argv: str, stdin: str = "") -> str:
        """What one of the node's programs prints in this machine's network, so that no task can have altered it."""
        try:
            done = subprocess.run(
                argv,
                input=os.fsencode(stdin),
                capture_output=True,
                env=_ENVIRONMENT,
                cwd="/",
                preexec_fn=self._enter,
                timeout=_PATIENCE,
            )
        except (OSError, subprocess.SubprocessError) as error:
            raise CordonError(f"{argv[0]} could not be run: {error}.") from None
        return _answer(argv[0], done.returncode, done.stdout, done.stderr)

    def within(self, function: Callable[[], _Result]) -> _Result:
        """Call a function where the kernel shows this machine's network, hostname and IPC."""
        return function()

    def _enter(self) -> None:
        pass


class Router(Machine):
    """A clone's. Its keeper holds one network namespace open, which is this."""

    def __init__(self, clone: Clone) -> None:
        super().__init__()
        held = glob.glob(f"/proc/{clone.keeper_pid}/fd/*")
        self._namespace = os.open(next(each for each in held if _target_of(each).startswith("net:")), os.O_RDONLY)

    def _enter(self) -> None:
        syscalls.setns(self._namespace, syscalls.CLONE_NEWNET)


class Clone(Machine):
    def __init__(self, sandbox: StoredSandbox) -> None:
        record, running = sandbox.record(), sandbox.running()
        if not (record and running):
            raise ended(sandbox)
        super().__init__(f"/proc/{running['pid']}")
        self.sandbox, self.pid, self.reboots = sandbox, running["pid"], running["reboots"]
        self.keeper, self.keeper_pid = running["keeper"], int(running["keeper"].partition(":")[0])
        self.birth: Birth = sandbox.transient(BIRTH, runs=[])
        self.mounts: list[NodeMount] = record["options"][CLONE]["mounts"]
        self.told: Node = json.loads(record["options"][CLONE]["program"]["node.json"])
        self.files = Tree(f"/proc/{self.keeper_pid}/root{STAGE}/root")
        self.disk = f"/proc/{self.keeper_pid}/root{os.path.realpath(sandbox.folder)}/{disk.MOUNTED}"

    def run(self, *argv: str) -> str:
        output, errors = streams.Capture(_MAX_ANSWER), streams.Capture(4096)
        variables = [f"{name}={_ENVIRONMENT[name]}" for name in ("PATH", "LC_ALL")]
        task = Keeper(self.sandbox.folder).start(list(argv), user="0", env=variables, workdir="/")
        try:
            status = streams.pump(task, b"", output, errors, _PATIENCE)
        finally:
            task.close()
        if output.truncated:
            raise CordonError(f"{argv[0]} printed more than {_MAX_ANSWER} bytes.")
        return _answer(argv[0], status, bytes(output.data), bytes(errors.data))

    def within(self, function: Callable[[], _Result]) -> _Result:
        def entered() -> _Result:
            self._enter("pid")
            return forked.call(function)  # Only a child enters the PID namespace.

        return forked.call(entered)

    def _enter(self, *more: str) -> None:
        *others, user = (
            os.open(f"{self.process}/ns/{name}", os.O_RDONLY) for name in ("net", "uts", "ipc", *more, "user")
        )
        for fd in others:
            syscalls.setns(fd, 0)
        if not more:  # A process that the clone can see must not be its root's to trace.
            userns.enter(user)


def ended(sandbox: StoredSandbox) -> CordonError:
    return CordonError(f"The node's clone has ended: {sandbox.why_stopped()}.", "Rehearse again.")


def _target_of(link: str) -> str:
    try:
        return os.readlink(link)
    except FileNotFoundError:
        return ""


def _answer(program: str, status: int, output: bytes, errors: bytes) -> str:
    if status:
        said = " ".join(errors.decode(errors="replace").split())[-300:]
        raise CordonError(f"{program} exited with status {status}. {said}")
    return output.decode(errors="backslashreplace")
