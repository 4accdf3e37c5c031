"""Keeps the networks' lists of members in step with the sandboxes, and has killed helpers started again."""

from __future__ import annotations

import os

from ..._keeper.client import Keeper
from ..._store.store import Store
from . import records
from .stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._keeper.shapes import RouterState
    from ..spec.networking import StoredMembership
    from .shapes import Record


def networks_of(sandbox: StoredSandbox) -> list[str]:
    """The networks that list it as a member."""
    return [name for name, members in members_by_network(sandbox.store).items() if sandbox.name in members]


def members_by_network(store: Store) -> dict[str, list[str]]:
    if not os.path.isdir(store.path("networks")) or not store.names("networks"):
        return {}  # Without the imports, which every one-shot run would pay for.
    from ..._networks import catalog

    return {name: list(each["members"]) for name in catalog.names(store) if (each := catalog.read(store, name))}


def leave(sandbox: StoredSandbox, keep: list[str] | None = None) -> None:
    for name in set(networks_of(sandbox)) - set(keep or ()):
        from ..._networks import catalog

        catalog.leave(sandbox.store, name, sandbox.name)


def settle(sandbox: StoredSandbox) -> None:
    """Planning a change joins its networks. Once the change has lasted or failed, only the record counts."""
    record = sandbox.record()
    listed = [each["name"] for each in record["spec"]["networks"]] if record else []
    leave(sandbox, keep=listed)
    if record and listed:
        from ..plan import networking

        networking.join(sandbox.store, sandbox.name, records.spec_of(sandbox, record["options"]))


def with_addresses(sandbox: StoredSandbox, record: Record) -> list[StoredMembership]:
    """Its networks, with the addresses that it was given. In check mode it may have none yet."""
    found: list[StoredMembership] = []
    for each in record["spec"]["networks"]:
        from ..._networks import catalog

        network = catalog.read(sandbox.store, each["name"])
        member = network["members"].get(sandbox.name) if network else None
        found.append({**each, "address": each["address"] or (member["address"] if member else "")})
    return found


def router_state(sandbox: StoredSandbox) -> RouterState:
    state: RouterState = {"refused": [], "refused_truncated": False, "stopped_helpers": []}
    state = sandbox.transient("router.json") or state
    return state if sandbox.running() else {**state, "stopped_helpers": []}


def mend(sandbox: StoredSandbox) -> list[str]:
    """Start the helpers of its router that have ended, while the sandbox runs on. Return warnings."""
    stopped = router_state(sandbox)["stopped_helpers"]
    if stopped:
        Keeper(sandbox.folder).start_helpers()
    return [f"The sandbox {sandbox.name!r} had lost its {each}, which was started again." for each in stopped]
