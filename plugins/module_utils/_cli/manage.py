"""cordon start, cordon stop and cordon rm"""

from __future__ import annotations

import argparse

from .._errors import CordonError
from .._sandbox.lifecycle import control, restart_policy
from .._sandbox.lifecycle.stored import StoredSandbox
from .._store.store import Store
from . import console, lookup

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._sandbox.lifecycle.shapes import Record


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="+", metavar="SANDBOX", help="a sandbox's name")
    parser.add_argument("-f", "--force", action="store_true", help="pass over a name that no sandbox has")


def main(arguments: argparse.Namespace) -> int:
    store = Store(arguments.state_dir)
    sandboxes = [lookup.named(store, name) for name in dict.fromkeys(arguments.names)]
    if arguments.force:
        sandboxes = [each for each in sandboxes if each.record()]
    for sandbox in sandboxes:  # A mistyped name changes nothing.
        lookup.record_of(sandbox)
    action, status = _VERBS[arguments.verb]
    results = []
    for sandbox in sandboxes:
        with store.lock("sandbox", sandbox.name):
            changed = action(sandbox, lookup.record_of(sandbox))
        results.append({"name": sandbox.name, "status": status, "changed": changed})
        if not arguments.json:
            console.print_text(sandbox.name)
    if arguments.json:
        console.print_json(results)
    return 0


def _start(sandbox: StoredSandbox, record: Record) -> bool:
    if sandbox.running():
        return False
    if "run_by" in record:
        raise CordonError(
            f"{sandbox.name!r} was left behind by a one-shot run that was killed.", f"Run: cordon rm {sandbox.name}"
        )
    with sandbox.store.lock("content", shared=True):
        console.warn(control.start_as_recorded(sandbox, record))
    return True


def _stop(sandbox: StoredSandbox, _: Record) -> bool:
    was_active = bool(sandbox.running()) or restart_policy.is_due(sandbox)
    restart_policy.cancel(sandbox)
    control.stop(sandbox)
    return was_active


def _remove(sandbox: StoredSandbox, record: Record) -> bool:
    control.remove(sandbox, record)
    return True


_VERBS = {"start": (_start, "running"), "stop": (_stop, "stopped"), "rm": (_remove, "absent")}
