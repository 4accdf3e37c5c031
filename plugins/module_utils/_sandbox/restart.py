"""The watcher that carries out a restart policy.

The watchers of earlier releases start their successors by this file's name, so it cannot move.
"""

from __future__ import annotations

import sys
import time

from .._errors import CordonError
from .._kernel import processes
from .._store.store import Store
from .lifecycle import control, restart_policy
from .lifecycle.stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .lifecycle.shapes import Start

FIRST_DELAY, LONGEST_DELAY = 1, 60


def main(state_dir: str, name: str, keeper: str) -> None:
    """If the start fails, so does this, and systemd runs it again."""
    sandbox = StoredSandbox(Store(state_dir), name)
    while not processes.signal_and_wait(keeper, 0, 86400):
        pass
    started = _run_to_follow(sandbox, keeper)
    if not started:
        return
    earlier = (sandbox.transient("restart.json") or {}).get("delay", 0)
    ended = sandbox.last_end()
    lasted = (ended["at"] if ended else time.time()) - started["at"]
    delay = FIRST_DELAY if lasted > LONGEST_DELAY else min(max(2 * earlier, FIRST_DELAY), LONGEST_DELAY)
    time.sleep(delay)
    with sandbox.store.lock("sandbox", name), sandbox.store.lock("content", shared=True):
        record = sandbox.record()
        if record and _run_to_follow(sandbox, keeper):
            sandbox.note("restart.json", {"delay": delay})
            try:
                control.start_as_recorded(sandbox, record)
            except CordonError as error:
                sys.exit(str(error))


def _run_to_follow(sandbox: StoredSandbox, keeper: str) -> Start | None:
    started = sandbox.last_start()
    return started if started and started["keeper"] == keeper and restart_policy.is_due(sandbox) else None
