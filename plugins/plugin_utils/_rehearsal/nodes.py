"""Asks a run's nodes for their reports, and has them remove their clones, several at once and outside any play."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Callable, Mapping

from ansible import context
from ansible.errors import AnsibleConnectionFailure, AnsibleError

from . import login_check, report
from .logins import Login, Way

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import Request, View
    from .run import Run

_ANSWERS = ("report", "clone", "removed", "states")


def view_of(run: Run | None, host: str, wanted: Mapping[str, Any]) -> View:
    """What the report was asked to show, with what the host's variables said during the run."""
    login = run.node(host) if run else None
    own = login["view"] if login else {}
    show, hide, ignore = (
        [*own.get(name, []), *map(str, wanted.get(name) or [])] for name in ("show", "hide", "ignore")
    )
    said = {each["task"]: each["said"] for each in run.events("said")} if run else {}
    return {
        "show_private": bool(wanted.get("show_private")),
        "show": show,
        "hide": hide,
        "ignore": ignore,
        "said": said,
    }


class Nodes:
    def __init__(
        self, run: Run, logins: dict[str, Login], passwords: Mapping[str, str | None], run_pid: int = 0
    ) -> None:
        """With the PID of the run's main process, the logins that its tasks left are used again."""
        self._run, self._logins, self._passwords = run, logins, passwords
        self._ways = {host: Way(login["options"], passwords, run_pid) for host, login in logins.items()}

    def compare(self, wanted: Mapping[str, Any], nonce: str = "") -> dict[str, dict[str, Any]]:
        """For each node, a result like that of the module rehearsal_changes. With a nonce, it has a plan's states."""
        views = {host: view_of(self._run, host, wanted) for host in self._ways}
        return self.ask({host: {"do": "compare", "view": view, "nonce": nonce} for host, view in views.items()})

    def check_logins(self, results: dict[str, dict[str, Any]]) -> None:
        """Add to each result what came of a new login, if the play changed that node."""
        clones = {each["host"]: each for each in self._run.events("arrived") if each["uses_ssh"]}
        checks = {
            host: login_check.LoginCheck(login, self._passwords, self._ways[host])
            for host, login in self._logins.items()
            if host in clones and login["afterwards"] is not None and report.has_changes(results.get(host))
        }

        def check(host: str) -> dict[str, Any]:
            found = results[host]["report"]
            try:
                failure = checks[host].after_play(clones[host]) or login_check.disabled_at_boot(found)
                anyway = failure and checks[host].without_play()
            except AnsibleError as error:
                return {"login_unknown": error.message}
            if anyway:
                return {"login_unknown": f"It fails even in a clone that no task has touched. {anyway.reason}"}
            return {"lockout": {**failure._asdict(), "tasks": login_check.suspects(found, failure)}} if failure else {}

        for host, outcome in at_once(check, list(checks)).items():
            results[host].update(outcome)

    def remove(self) -> dict[str, str]:
        """Return why, for each node that still has its clone."""
        results = self.ask({host: {"do": "remove"} for host in self._ways})
        for host in (each for each in results if "removed" in results[each]):
            self._run.drop_node(host)
        return {host: str(result.get("msg")) for host, result in results.items() if "removed" not in result}

    def ask(self, requests: dict[str, Request]) -> dict[str, dict[str, Any]]:
        return at_once(lambda host: self._ask(host, requests[host]), list(requests))

    def _ask(self, host: str, request: Request) -> dict[str, Any]:
        try:
            answer = dict(self._ways[host].ask({**request, "host": host, "run": self._run.id}))
            return {**{key: answer[key] for key in _ANSWERS if key in answer}, "run": self._run.id}
        except AnsibleError as error:
            return {"unreachable": isinstance(error, AnsibleConnectionFailure), "msg": error.message}
        except (ValueError, TypeError, RecursionError):
            return {"msg": "The node's answer cannot be read."}


def at_once(work: Callable[[str], dict[str, Any]], hosts: list[str]) -> dict[str, dict[str, Any]]:
    pool = ThreadPoolExecutor(context.CLIARGS.get("forks") or 5)
    try:
        return dict(zip(hosts, pool.map(work, hosts)))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for a node that hangs.
