"""The report playbook's share: which run it reports on, and the nodes of that run that its play cannot reach."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING, Any, Iterator, Mapping

from ansible.errors import AnsibleActionFail

from .._bytecode import once_a_run
from .logins import Login, with_passwords
from .nodes import Nodes
from .run import Run

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import Note


def run_id_for(host: str, named: str | None) -> str:
    """The same in every task of the report. Empty leaves it to the node, as after a rehearsal from elsewhere."""
    if named:
        if not (len(named) == 8 and set(named) <= set("0123456789abcdef")):
            raise AnsibleActionFail(
                f"cordon_rehearsal_run is {named!r}. Give the eight characters that a report shows."
            )
        return named
    key = f"run-of-{hashlib.sha256(host.encode()).hexdigest()}"
    return once_a_run(key, lambda: next((each.id for each in Run.waiting() if each.has_node(host)), ""))


def run_with(run_id: str) -> Run | None:
    return next((each for each in Run.waiting() if each.id == run_id), None)


def runs_of(results: Mapping[str, Any], named: str | None, inventory: list[str]) -> list[Run]:
    """Also the likeliest run if it has none of these nodes, since all its tasks may have been delegated or skipped."""
    waiting, given = Run.waiting(), [each for each in results.values() if isinstance(each, Mapping)]
    reports = [each["report"] for each in given if isinstance(each.get("report"), Mapping)]
    ids = {
        named,
        *(each.get("run") for each in given),
        *(run.get("id") for each in reports for run in each.get("runs", [])),
    }
    if (
        not named
        and waiting
        and waiting[0].is_from_here
        and all(_is_stray(each, inventory) for each in waiting[0].nodes().values())
    ):
        ids.add(waiting[0].id)
    return [each for each in waiting if each.id in ids]


def strays(run: Run, results: Mapping[str, Any], inventory: list[str]) -> list[str]:
    """The nodes that only add_host or delegate_to named."""
    return [host for host, each in run.nodes().items() if host not in results and _is_stray(each, inventory)]


def reach(run: Run, hosts: list[str], variables: Mapping[str, Any], play_context: Any) -> Nodes:
    inventory, hostvars, logins = variables["groups"]["all"], variables["hostvars"], run.nodes()
    known = {host: hostvars[host if host in inventory else variables["inventory_hostname"]] for host in hosts}
    passwords = {"conn_pass": play_context.password, "become_pass": play_context.become_pass}
    return Nodes(run, {host: with_passwords(logins[host], known[host]) for host in hosts if host in logins}, passwords)


def left_out(runs: list[Run], results: Mapping[str, Any]) -> Iterator[Note]:
    for host in sorted({host for run in runs for host in run.nodes() if host not in results}):
        yield {"kind": "node", "detail": f"{host} was rehearsed too, and is not among this report's hosts."}
    for run in Run.waiting():
        if run.id not in [each.id for each in runs] and any(map(run.has_node, results)):
            detail = f"Another, begun at {run.info['started']}, waits for its report: -e cordon_rehearsal_run={run.id}"
            yield {"kind": "rehearsal", "detail": detail}


def _is_stray(login: Login, inventory: list[str]) -> bool:
    return login["is_delegate"] or login["host"] not in inventory
