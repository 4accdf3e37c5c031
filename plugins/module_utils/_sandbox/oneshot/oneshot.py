"""A sandbox that runs one command and leaves nothing behind."""

from __future__ import annotations

import os
from contextlib import contextmanager

from ..._errors import CordonError
from ..._kernel import processes
from ..._store.store import ONE_SHOT_PREFIX, Store
from ..._tuples import NamedTuple
from ..command import failures, streams
from ..lifecycle import control, membership, records
from ..lifecycle.launch import Launched
from ..lifecycle.stored import StoredSandbox
from ..plan import plan

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterator

    from ..lifecycle.shapes import Record
    from ..spec.options import Options


class Ended(NamedTuple):
    status: int
    out_of_memory: bool


class OneShot(NamedTuple):
    sandbox: StoredSandbox
    command: list[str]
    task: Launched
    timeout: float | None
    warnings: list[str]

    def pump(self, stdin: int | bytes, stdout: streams.Sink, stderr: streams.Sink) -> Ended:
        status = failures.pump(self.task, self.command[0], stdin, stdout, stderr, self.timeout)
        ended = self.task.report.get("ended")
        if ended and ended["lost_listener"]:
            raise CordonError(f"The run was ended, because {ended['lost_listener']}.")
        return Ended(status, bool(ended and ended["oom_killed"]))

    def refusals(self) -> dict[str, Any]:
        """What `outbound` has refused so far."""
        state = membership.router_state(self.sandbox)
        return {"refused": state["refused"], "refused_truncated": state["refused_truncated"]}


def _draft(store: Store, options: Options) -> tuple[StoredSandbox, Record, list[str]]:
    """Check the options without changing anything. Return the sandbox, its record and its command line."""
    sandbox = StoredSandbox(store, ONE_SHOT_PREFIX + os.urandom(6).hex())
    record = records.draft(sandbox, options)
    command = plan.command_line(records.spec_of(sandbox, options), record["image"])
    if not command:
        raise CordonError("There is no command to run.", "Give one, or set use_entrypoint: true.")
    return sandbox, {**record, "run_by": processes.identify(os.getpid()) or ""}, command


@contextmanager
def started(store: Store, options: Options, timeout: float | None = None) -> Iterator[OneShot]:
    """Leaving the block ends every process of the sandbox. So do the death of this process, and the timeout."""
    sandbox, record = None, None
    try:
        with store.lock("content", shared=True):
            sandbox, record, command = _draft(store, options)
            planned = records.prepare(sandbox, record, timeout)
            sandbox.save(record)
        try:
            task = control.begin(sandbox, record, planned)
        except CordonError as error:
            raise failures.recognise(command[0], error) from None
        try:
            yield OneShot(sandbox, command, task, timeout, planned.warnings + task.report["started"]["warnings"])
        finally:
            task.finish()
    finally:
        if sandbox:
            with store.lock("sandbox", sandbox.name):  # `cordon rm` may be at it too.
                _empty_work_folder(sandbox)
                control.remove(sandbox, record)


def _empty_work_folder(sandbox: StoredSandbox) -> None:
    """Overlayfs leaves these with mode 0, and to remove them so an ordinary user would need a new user namespace."""
    folders = [sandbox.path(f"work/{name}") for name in ("work", "work/incompat", "work/incompat/volatile")]
    try:
        for folder in folders:
            os.chmod(folder, 0o700)
        os.unlink(f"{folders[-1]}/dirty")
        for folder in reversed(folders):
            os.rmdir(folder)
    except OSError:
        pass  # Whatever else is there goes the slow way.
