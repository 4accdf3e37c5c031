"""Which services run, and which of them have been started again or reloaded."""

from __future__ import annotations

import json
import os
import re
from typing import TYPE_CHECKING, Iterator

from ..._errors import CordonError
from ..inside import common, services, units
from ..machines import Clone
from .facet import Facet, Reading, row

if TYPE_CHECKING:
    from ..machines import Machine
    from ..shapes import Aspects, Row
    from ..trees import Tree

_KINDS = ("*.service", "*.timer", "*.socket", "*.path")
_BOOT_LINK = re.compile(
    r"/etc/systemd/system/[^/]+\.(?:wants|requires)/([^/]+)|/etc(?:/rc\.d)?/rc\w\.d/[SK]\d\d([^/]+)"
)
_STARTS_AT_BOOT = re.compile(r"/etc/systemd/.*|.*/rc[2-5]\.d/S[^/]+")
# A value is a state, what tells this run of the service from its next, and perhaps "reloaded".
_AS_ON_NODE = "node"
_DANGERS = {"failed": "it has failed", "stopped": "it is stopped"}


class Services(Facet):
    key = "services"

    def read(self, machine: Machine) -> Reading:
        if services.has_systemd():
            shown = services.parse(machine.run(*services.question("ActiveState,InvocationID", *_KINDS)))
            if not shown:
                raise CordonError("systemctl lists no unit at all.")
            runs = {name: (each.get("ActiveState"), each.get("InvocationID")) for name, each in shown.items()}
        else:
            runs = {name: ("active", pid) for name, pid in of_init_scripts(machine.live).items()}
        original, marks = _original_runs(machine), dict.fromkeys(machine.files.names(common.RELOADED), "reloaded")
        return {
            name: f"{state} {_AS_ON_NODE if run == original.get(name) else run} {marks.get(name, '')}"
            for name, (state, run) in runs.items()
            if not units.PLUMBING.fullmatch(name)
        }

    def as_booted(self, clone: Clone) -> Reading:
        failed = {name for name, run in _baseline(clone).items() if run.startswith("failed")}
        ran = (name for name in _baseline(clone) if name not in failed and not units.PLUMBING.fullmatch(name))
        others = {name: value for name, value in self.read(clone).items() if name.endswith((".socket", ".path"))}
        return {**others, **dict.fromkeys(ran, f"active {_AS_ON_NODE} ")}

    def aspects(self, key: str, reading: Reading) -> Aspects:
        state, run, *_ = reading.get(key, "inactive -").split()
        return {"state": "inactive" if (state, run) == ("failed", _AS_ON_NODE) else state, "run": run}

    def rows(self, key: str, before: str | None, after: str | None, node: Machine) -> Iterator[Row]:
        was, earlier, *_ = (before or "inactive -").split()
        state, run, *_ = (after or "inactive -").split()
        if state == "inactive" or (state, run) == ("failed", _AS_ON_NODE):  # A stand-in may fail the real ExecStop.
            change = "stopped" if was == "active" else ""
        elif state == "failed":
            change = "" if key.startswith("systemd-") else "failed"
        elif was != "active":
            change = "started"
        elif run != earlier:
            change = "" if key.endswith(".socket") else "restarted"
        else:
            change = "reloaded"
        if change:
            yield row(change, key, danger=_DANGERS.get(change, ""))


def of_init_scripts(tree: Tree) -> dict[str, str]:
    """The PID of each service whose file in /run is named as its init script is."""
    tops = [f"/run/{name}" for name in tree.names("/run")]
    scripts, running = tree.names(os.path.realpath("/etc/init.d")), {}
    for path in (*tops, *(f"{top}/{name}" for top in tops for name in tree.names(top))):
        names = (os.path.basename(path)[: -len(".pid")], os.path.basename(os.path.dirname(path)))
        name = next((each for each in names if each in scripts), None) if path.endswith(".pid") else None
        pid = tree.text(path, 20).strip() if name else ""
        if name and pid.isdigit() and tree.read(f"/proc/{pid}/cmdline", 1):
            running[name] = pid
    return running


def switched_by(files: list[Row]) -> list[Row]:
    """The services that links among these files enable or disable. Those links are counted under them."""
    links = [
        (match, each)
        for each in files
        if (match := _BOOT_LINK.fullmatch(each["path"]))
        and each["change"] != "changed"
        and (each["before"] or each["after"])["kind"] == "link"
    ]
    unit_of = {match[1].rpartition(".")[0]: match[1] for match, _ in links if match[1]}
    found: dict[tuple[str, str], Row] = {}
    for match, link in sorted(links, key=lambda each: each[0][1] is None):
        name = match[1] or unit_of.get(match[2], match[2])
        if match[1] or (match[2] not in unit_of and _STARTS_AT_BOOT.fullmatch(link["path"])):
            change = "enabled" if link["after"] else "disabled"
            danger = "" if link["after"] else "it no longer starts at boot"
            found[name, change] = {**row(change, name, danger=danger), "tasks": link["tasks"]}
    switched = {name for name, _ in found}
    for match, link in links:
        if (name := match[1] or unit_of.get(match[2], match[2])) in switched:
            link.update(counted_under=name, danger="")
    return list(found.values())


def _original_runs(machine: Machine) -> dict[str, str]:
    """In a clone, the runs that count as the node's: a stand-in's, or that of the real service that it woke."""
    if not isinstance(machine, Clone):
        return {}
    woken = {name: machine.live.text(f"{common.WOKEN}/{name}", 100) for name in machine.live.names(common.WOKEN)}
    return {**_baseline(machine), **woken}


def _baseline(clone: Clone) -> dict[str, str]:
    try:
        return {name: str(run) for name, run in json.loads(clone.live.text(common.BASELINE))["services"].items()}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise CordonError(f"A task has damaged {common.BASELINE} in the clone.") from None
