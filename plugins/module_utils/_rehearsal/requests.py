"""What the controller may ask of a node about a rehearsal, through the relay or the module rehearsal_changes."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from .._errors import CordonError
from .._kernel import forked
from .._sandbox.lifecycle.stored import StoredSandbox
from . import clones, report, router, states
from .inside import common, units
from .journal import Journal
from .machines import BIRTH, Clone, Machine

if TYPE_CHECKING:
    from .._store.store import Store
    from .shapes import Request


def serve(store: Store, request: Request) -> dict[str, Any]:
    """In a child, so that nothing of a clone stays open in a process that may outlive it."""
    if not store.privileged:
        raise CordonError("A rehearsal needs root on the node.", "Log in as root, or as a user who may become root.")
    work = {
        "identify": _identify,
        "begin": _begin,
        "wake": _wake,
        "end": _end,
        "compare": _compare,
        "remove": _remove,
        "inspect": _inspect,
    }[request["do"]]
    return forked.call(lambda: work(store, request))


def _identify(store: Store, request: Request) -> dict[str, Any]:
    return {"names": router.own_names()}


def _begin(store: Store, request: Request) -> dict[str, Any]:
    """Without a task, the clone is wanted because another one has called it."""
    sandbox, warnings, is_new = clones.ensure(store, request["order"])
    with store.lock("rehearsal", sandbox.name):
        clone = Clone(sandbox)
        addresses = router.update(clone, request["order"]) if request["order"]["fleet"] else {}
        if "task" in request:
            Journal(clone).begin(os.getppid(), request["task"])
    awake = [*clone.live.names(common.WOKEN), *map(units.service_name, clone.told["start"])]
    cues = {name: unit["cues"] for name, unit in clone.told["units"].items() if unit.get("cues") and name not in awake}
    about = {"clone": sandbox.name, "launcher": clones.LAUNCHER, "uses_ssh": bool(clone.told.get("ssh"))}
    return {**about, "warnings": warnings, "is_new": is_new, "addresses": addresses, "cues": cues}


def _wake(store: Store, request: Request) -> dict[str, Any]:
    try:
        Clone(StoredSandbox(store, request["clone"])).run(*clones.LAUNCHER, "wake", *request["units"])
    except CordonError as error:
        return {"problem": str(error)}
    return {}


def _end(store: Store, request: Request) -> dict[str, Any]:
    with store.lock("rehearsal", request["clone"]):
        Journal(Clone(StoredSandbox(store, request["clone"]))).end(request["task_id"], request["said"])
    return {}


def _compare(store: Store, request: Request) -> dict[str, Any]:
    sandbox = clones.find(store, request["host"], request["run"])
    if not sandbox:
        return {"report": None}
    with store.lock("rehearsal", sandbox.name):
        if not sandbox.transient(BIRTH):
            return {"report": None, "clone": sandbox.name}
        lost = clones.start_again(sandbox)
        compared = report.Report(Clone(sandbox), request["view"])
        found = compared.whole()
        for_plan = {"states": compared.states(states.key_for(store, request["nonce"]))} if request.get("nonce") else {}
    found["not_rehearsed"][:0] = [{"kind": "clone", "detail": each, "unsure": True} for each in lost]
    return {"report": found, "clone": sandbox.name, **for_plan}


def _inspect(store: Store, request: Request) -> dict[str, Any]:
    """The node itself, before and after a plan is applied."""
    key = states.key_for(store, request["nonce"])
    node = states.States(Machine(), key)
    whole = {facet: node.of_all(facet) for facet in request["whole"]}
    return {"key": key.hex(), "states": [node.of(*each) for each in request["things"]], "whole": whole}


def _remove(store: Store, request: Request) -> dict[str, Any]:
    with store.lock("rehearsal", clones.name_for(request["host"], request["run"])):  # It may be in the making.
        sandbox = clones.find(store, request["host"], request["run"])
        if sandbox:
            clones.discard(sandbox)
    return {"removed": bool(sandbox)}
