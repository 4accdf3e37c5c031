"""A sandbox's health: having its keeper watch it, reading it, and waiting for it."""

from __future__ import annotations

import os
import time

from ..._errors import CordonError
from ..._images import healthcheck
from ..._keeper import health_file, log, messages
from ..._keeper.client import Keeper, NotRunningError
from ..._kernel import processes
from ..._store import files
from .stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._keeper.shapes import Health
    from .shapes import Record

_SHORTEST_LIFE = 1  # A command that ends sooner is not healthy, even if a check has passed by then.
_SLACK = 60  # For a busy node to start a check.
_LOG_LINES, _LOG_BYTES = 20, 2000


class UnhealthyError(CordonError):
    def __init__(self, cause: str, health: Health | None, logs: str) -> None:
        if health:
            cause += f" The last check exited with {health['exit_code']}, and printed {health['output']!r}."
        super().__init__(cause, f"Its log ends with {logs!r}." if logs else "Its log is empty.")
        self.health, self.logs = health, logs


def check_of(record: Record) -> healthcheck.Check | None:
    of_image = record["image"].get("config", {}).get("Healthcheck", {})
    return healthcheck.resolve(of_image, healthcheck.from_options(record["upkeep"].healthcheck))


def require_check(record: Record, must_be_healthy: bool, assumptions: list[str] | None = None) -> None:
    """Check mode passes `assumptions`, since the task that gives the image its check may have run in check mode too."""
    own = record["upkeep"].healthcheck
    if check_of(record) or not (must_be_healthy or (own and "test" not in own)):
        return
    cause = f"The sandbox {record['name']!r} has no health check to run, of its own or from its image."
    if assumptions is None or "test" in own:
        raise CordonError(cause, "Set healthcheck.test to a command that succeeds when the sandbox works.")
    assumptions.append(f"{cause} Check mode assumes that an earlier task gives the image one.")


def can_watch(sandbox: StoredSandbox) -> bool:
    return "health_check" in (sandbox.last_start() or {})


def watch(sandbox: StoredSandbox, record: Record) -> bool:
    """See that the keeper runs the record's check. Return whether it did not before."""
    started, check = sandbox.running(), check_of(record)
    if not started or started.get("health_check", check) == check:
        return False
    path = sandbox.path(health_file.NAME)
    files.write_atomically(path, health_file.encoded(health_file.unchecked()), durable=False)
    request = messages.WatchHealth(**check, since=started["at"]) if check else messages.WatchHealth()
    file = os.open(path, os.O_WRONLY)
    try:
        Keeper(sandbox.folder).watch_health(request, file)
    except NotRunningError:
        return False
    finally:
        os.close(file)
    sandbox.note("run.json", {**(sandbox.last_start() or started), "health_check": check})
    return True


def current(sandbox: StoredSandbox, record: Record) -> Health | None:
    """None if it has no check. The status is "unknown" if the check is not being run, or is long overdue."""
    check, started = check_of(record), sandbox.running()
    if not check:
        return None
    noted = health_file.read(sandbox.folder)
    health = noted or health_file.unchecked()
    if not started:
        return {**health, "status": "stopped"}
    is_overdue = health["at"] and time.time() > health["at"] + check["interval"] + check["timeout"] + _SLACK
    is_watched = noted and started.get("health_check") == check
    return health if is_watched and not is_overdue else {**health, "status": "unknown"}


def wait(sandbox: StoredSandbox, record: Record) -> None:
    """Return once a check passes from now on. Raise if the sandbox ends or is found unhealthy first."""
    require_check(record, must_be_healthy=True)
    watch(sandbox, record)
    check, started = check_of(record), sandbox.last_start()
    assert check
    limit = check["start_period"] + (check["retries"] + 1) * (check["interval"] + check["timeout"] + 2) + _SLACK
    verdict = _verdict(sandbox, started["keeper"], started["at"], limit) if started else "stopped"
    if verdict != "healthy":
        reason = {
            "unhealthy": f"its check has failed {check['retries']} time(s) in a row",
            "unknown": f"its check gave no verdict in {limit:.0f} s",
        }.get(verdict) or sandbox.why_stopped()
        health = current(sandbox, record)
        lines = log.read(sandbox.folder)[-_LOG_BYTES:].decode(errors="replace").splitlines()[-_LOG_LINES:]
        cause = f"The sandbox {sandbox.name!r} is not healthy: {reason}."
        raise UnhealthyError(cause, health if health and health["checks"] else None, "\n".join(lines))


def _verdict(sandbox: StoredSandbox, keeper: str, started_at: float, limit: float) -> str:
    if processes.signal_and_wait(keeper, 0, min(max(0, started_at + _SHORTEST_LIFE - time.time()), _SHORTEST_LIFE)):
        return "stopped"
    deadline, earlier = time.monotonic() + limit, health_file.read(sandbox.folder)
    try:
        Keeper(sandbox.folder).check_health()
    except NotRunningError:
        pass
    while time.monotonic() < deadline:
        health = health_file.read(sandbox.folder)
        if processes.signal_and_wait(keeper, 0, 0.05):
            return "stopped"
        if health and health != earlier and (health["exit_code"] == 0 or health["status"] == "unhealthy"):
            return health["status"]
    return "unknown"
