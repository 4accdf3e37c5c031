"""The file that --save-plan writes and --apply reads."""

from __future__ import annotations

import hashlib
import json
import os
from typing import TYPE_CHECKING, Any, Mapping

from ...module_utils._errors import CordonError
from ...module_utils._store import files
from . import fleet, inputs
from .vault import Masks

if TYPE_CHECKING:
    from .run import Run

FORMAT = 1
_MAX_SIZE = 256 * 1024 * 1024
_ADDRESS = ("host", "port", "remote_user")


def make(
    run: Run, nonce: str, report: Mapping[str, Any], results: Mapping[str, Any], loader: Any, inventory: Any
) -> dict[str, Any]:
    """`results` are the nodes' own."""
    hosts = fleet.in_playbooks(loader, inventory)
    masks, logins, said = Masks([run]), run.nodes(), {each["task"]: each for each in run.events("said")}
    nodes = {}
    for host, result in results.items():
        things = [each for each in result["states"]["things"] if masks.text(each["key"]) == each["key"]]
        for thing in things:
            tasks = [said.get(each) for each in thing.pop("tasks")]
            is_own = bool(tasks) and all(each and each["host"] == host for each in tasks)
            thing["play"] = max(each["play"] for each in tasks if each) if is_own else None
        own = [each for each in said.values() if each["host"] == host]
        address = {name: logins[host]["options"].get(name) for name in _ADDRESS}
        nodes[host] = {
            "address": {name: value for name, value in address.items() if masks.text(str(value)) == str(value)},
            "key": fingerprint(result["states"]["key"]),
            "things": things,
            "left_out": result["states"]["left_out"] + len(result["states"]["things"]) - len(things),
            "quiet_tasks": sorted(
                {each["place"] for each in own} - {each["place"] for each in own if each["said"]["changed"]}
            ),
        }
    names, key = inputs.names(run), bytes.fromhex(results[min(results)]["states"]["key"])
    digests = inputs.digests(names, nodes, inventory, key)
    return {"nonce": nonce, "report": report, "hosts": sorted(hosts), "files": names, "inputs": digests, "nodes": nodes}


def fingerprint(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:24]


def save(plan: Mapping[str, Any], path: str) -> None:
    whole = {"cordon_plan": FORMAT, "checksum": _checksum(plan), "plan": plan}
    try:
        files.write_atomically(os.path.abspath(path), json.dumps(whole, indent=1).encode() + b"\n", 0o644)
    except OSError as error:
        raise CordonError(f"Cannot write the plan to {path}: {error.strerror}.") from None


def load(path: str) -> dict[str, Any]:
    again = "Fetch it again, or rehearse with --save-plan."
    try:
        if os.path.getsize(path) > _MAX_SIZE:
            raise CordonError(f"{path} is over {_MAX_SIZE >> 20} MiB, which no plan is.", again)
        with open(path, "rb") as stream:
            whole = json.loads(stream.read())
    except OSError as error:
        raise CordonError(f"Cannot read the plan {path}: {error.strerror}.", again) from None
    except (ValueError, RecursionError):
        raise CordonError(f"{path} is damaged, or is no plan.", again) from None
    if not isinstance(whole, dict) or not isinstance(whole.get("cordon_plan"), int):
        raise CordonError(f"{path} is no plan.", "Name a file that --save-plan wrote.")
    if whole["cordon_plan"] > FORMAT:
        raise CordonError(
            f"A later release of Cordon made {path}.", "Upgrade Cordon here, or rehearse with this release."
        )
    if whole.get("checksum") != _checksum(whole.get("plan")):
        raise CordonError(f"{path} is damaged: it has changed since it was saved.", again)
    return whole["plan"]


def _checksum(plan: object) -> str:
    return hashlib.sha256(json.dumps(plan, sort_keys=True).encode()).hexdigest()
