"""The hosts that a clone must never reach for real, and which of them have, or may get, a clone in this run."""

from __future__ import annotations

import fcntl
import os
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Iterator

from ansible import constants, context
from ansible.errors import AnsibleError

from .reach import can_be_cloned

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import Member
    from .logins import Way
    from .reach import Reach
    from .run import Run

_MAX_NAMES = 200


def members(run: Run) -> list[Member]:
    return list({each["member"]["host"]: each["member"] for each in run.events("member")}.values())


def survey(run: Run, reach: Reach, play: Any, variables: dict[str, Any], run_pid: int) -> None:
    """Add the hosts that are new. A node is asked for all its addresses before any task could connect to one."""

    def unknown() -> list[str]:
        known = {each["host"]: each["in_run"] for each in members(run)}
        named = (each for each in variables["groups"]["all"] if each not in known and each != reach.host)
        return [*named, *([] if known.get(reach.host) else [reach.host])]

    if unknown():
        with open(run.path("survey.lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            hosts = unknown()
            playing = (
                set(hosts)
                if members(run)
                else {reach.host, *in_playbooks(variables["hostvars"]._loader, variables["hostvars"]._inventory)}
            )
            for member in _described(run, reach, hosts, playing, play, run_pid):
                run.tell("member", member=member)


def _described(run: Run, own: Reach, hosts: list[str], playing: set[str], play: Any, run_pid: int) -> list[Member]:
    found: dict[str, Member] = {}
    ways: dict[str, Way] = {}
    has_peers = len({*playing, *(each["host"] for each in members(run) if each["in_run"])}) > 1
    for host in hosts:
        try:
            reach = own if host == own.host else own.for_other(host, play)
            in_run = host in playing and can_be_cloned(reach.inventorys_connection or "ssh")
            found[host] = {"host": host, "names": sorted({host, str(reach.node.address)}), "in_run": in_run}
            if in_run and has_peers:
                run.tell("peer", login=reach.login(run, is_delegate=True, became_root=False))
                ways[host] = reach.way(run_pid)
        except AnsibleError:  # Its variables need something that only a play defines.
            found[host] = {"host": host, "names": [host], "in_run": host in playing}
    with ThreadPoolExecutor(context.CLIARGS.get("forks") or 5) as pool:
        for host, names in zip(ways, pool.map(_names_of, ways.values())):
            found[host]["names"] = sorted({*found[host]["names"], *(names or [])})
            if names is None and host != own.host:
                detail = f"{host} could not be asked for its addresses, so only the inventory's leads to its clone."
                run.tell("not_rehearsed", host=host, note={"kind": "node", "detail": detail})
    return list(found.values())


def _names_of(way: Way) -> list[str] | None:
    try:
        return list(map(str, way.ask({"do": "identify"})["names"][:_MAX_NAMES]))
    except (AnsibleError, ValueError, TypeError, LookupError):
        return None


def in_playbooks(loader: Any, inventory: Any) -> set[str]:
    """Within --limit. Where a pattern cannot be read, every host may be meant."""
    patterns = [each for path in context.CLIARGS.get("args") or () for each in _patterns(loader, str(path))]
    hosts = (host for each in patterns or ["all"] for host in inventory.get_hosts(each, ignore_restrictions=True))
    return {each.name for each in hosts if each.name not in constants.LOCALHOST or each.name in inventory.hosts}


def _patterns(loader: Any, path: str) -> Iterator[Any]:
    plays = loader.load_from_file(os.path.abspath(path)) if os.path.isfile(path) else None
    for play in plays if isinstance(plays, list) else [{}]:
        imported = next((str(value) for key, value in play.items() if str(key).endswith("import_playbook")), None)
        if imported:
            yield from _patterns(loader, os.path.join(os.path.dirname(path), imported))
        else:
            yield "all" if "{{" in str(play.get("hosts", "{{")) else play["hosts"]
