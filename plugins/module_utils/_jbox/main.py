"""jbox from its arguments to its exit status."""

from __future__ import annotations

import os

from .._cli import console, signals
from .._errors import CordonError, describe
from .._sandbox.command import failures
from .._sandbox.lifecycle import launch
from .._sandbox.plan import node_paths
from .._store.store import Store
from . import arguments, directories, plan
from .failures import Failure, Status, status_of


def main(argv: list[str]) -> int:
    console.open_standard_streams()
    signals.interrupt()
    try:
        if argv == ["--help"]:
            statuses = (f"  {each.value}  {each.meaning}" for each in Status)
            console.print_text("\n".join([arguments.USAGE, *statuses]))
            return 0
        return _run(arguments.parse(argv))
    except signals.Interrupted as interruption:
        return 128 + interruption.number
    except (CordonError, OSError) as error:
        console.complain(f"jbox: {describe(error)}")
        return int(status_of(error))


def _run(given: arguments.Arguments) -> int:
    if os.geteuid() == 0:
        raise Failure(
            Status.RUN_AS_ROOT, "jbox would make the node's root the sandbox's.", "Run it as an ordinary user."
        )
    store = _own_store()
    given = directories.check(given, store)
    planned = plan.build(given, store)
    spare = []
    if given.debug:
        from . import trace

        spare = [trace.start()]
    directories.create(given.sandbox)
    if store.exists:
        node_paths.note_writable(store, [given.sandbox, *(each.src for each in given.volumes if not each.read_only)])
    stdout, stderr = directories.open_logs(given)
    task = launch.launch(planned, fds=[os.open(os.devnull, os.O_RDONLY), stdout, stderr, *spare])
    try:
        task.confirm()
        signals.forward_to(task)
        if given.debug:
            trace.stop(task.runtime, given.command)
        status = task.wait()
    finally:
        task.finish()
        _open_work_folder(given.sandbox)
    failure = failures.failure_to_start(given.command[0], status, os.pread(stderr, 1000, 0))
    if failure:
        raise failure
    return status


def _own_store() -> Store:
    """jbox needs none. If there is one, volumes must hide it, and it remembers where links may have been planted."""
    try:
        return Store()
    except (PermissionError, CordonError):  # HOME may still be another user's.
        return Store("/nonexistent")


def _open_work_folder(sandbox: str) -> None:
    """The kernel leaves a folder of mode 0 there, which trips whatever removes the sandbox directory."""
    try:
        os.chmod(os.path.join(sandbox, "work", "work"), 0o700)
    except OSError:
        pass
