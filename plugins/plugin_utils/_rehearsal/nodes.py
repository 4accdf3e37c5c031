"""Asks a run's nodes for their reports, and has them remove their clones, several at once and outside any play."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Mapping

from ansible import context
from ansible.errors import AnsibleConnectionFailure, AnsibleError

from .logins import Login, Way

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import Request, View
    from .run import Run


def view_of(run: Run | None, host: str, wanted: Mapping[str, Any]) -> View:
    """What the report was asked to show, with what the host's variables said during the run."""
    own = run.nodes()[host]["view"] if run and run.has_node(host) else {}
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
        self._run = run
        self._ways = {host: Way(login["options"], passwords, run_pid) for host, login in logins.items()}

    def compare(self, wanted: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """For each node, a result like that of the module rehearsal_changes."""
        views = {host: view_of(self._run, host, wanted) for host in self._ways}
        return self.ask({host: {"do": "compare", "view": view} for host, view in views.items()})

    def remove(self) -> dict[str, str]:
        """Return why, for each node that still has its clone."""
        results = self.ask({host: {"do": "remove"} for host in self._ways})
        for host in (each for each in results if "removed" in results[each]):
            self._run.drop_node(host)
        return {host: str(result.get("msg")) for host, result in results.items() if "removed" not in result}

    def ask(self, requests: dict[str, Request]) -> dict[str, dict[str, Any]]:
        pool = ThreadPoolExecutor(context.CLIARGS.get("forks") or 5)
        try:
            return dict(zip(requests, pool.map(self._ask, requests, requests.values())))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for a node that hangs.

    def _ask(self, host: str, request: Request) -> dict[str, Any]:
        try:
            return {**dict(self._ways[host].ask({**request, "host": host, "run": self._run.id})), "run": self._run.id}
        except AnsibleError as error:
            return {"unreachable": isinstance(error, AnsibleConnectionFailure), "msg": error.message}
        except (ValueError, TypeError, RecursionError):
            return {"msg": "The node's answer cannot be read."}
