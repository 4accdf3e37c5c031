"""Storing and removing policies."""

from __future__ import annotations

import os
from contextlib import ExitStack
from typing import NamedTuple

from .._errors import CordonError
from .._store import files
from .._store.location import check_name
from . import builtin, catalog
from .review import review

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._store.store import Store
    from .rules import Json


class Change(NamedTuple):
    """`before` and `after` are whole policies. A new one that has a base is compared with that base."""

    changed: bool
    before: Json | None
    after: Json | None
    warnings: list[str]


def put(store: Store, name: str, definition: Json, dry_run: bool) -> Change:
    """Store what the controller made of the user's document, unless it cannot work on this node."""
    _require_own_name(name)
    record, base = {**definition, "name": name}, definition.get("base")
    if dry_run and base and base not in (*builtin.NAMES, name) and catalog.read(store, base) is None:
        return Change(True, None, None, [f"Seccomp policy {name}: there is no base {base!r} on this node yet."])
    with ExitStack() as locks:
        if not dry_run:
            locks.enter_context(store.lock("policy"))
        earlier = catalog.read(store, name)
        after = catalog.resolve(store, name, pending=record)
        warnings = review(record, after)
        compared_with = name if earlier else base or definition.get("learned_within")
        before = catalog.resolve_any(store, compared_with) if compared_with else None
        if record != earlier and not dry_run:
            files.write_record(catalog.record_path(store, name), record)
    return Change(record != earlier, before, after, warnings)


def remove(store: Store, name: str, dry_run: bool) -> Change:
    _require_own_name(name)
    with ExitStack() as locks:
        if not dry_run:
            locks.enter_context(store.lock("policy"))
            locks.enter_context(store.lock("content"))
        if catalog.read(store, name) is None:
            return Change(False, None, None, [])
        users = [f"the sandbox {each}" for each in sandboxes_using(store, name)]
        users += [f"the policy {each}" for each in sorted(_built_on(store, name) - {name})]
        if users:
            raise CordonError(
                f"The seccomp policy {name!r} is in use by {', '.join(users)}.",
                "Remove those first, or give them another policy.",
            )
        before = catalog.resolve(store, name)
        if not dry_run:
            os.unlink(catalog.record_path(store, name))
            files.sync_folder(store.path("policies"))
    return Change(True, before, None, [])


def sandboxes_using(store: Store, name: str) -> list[str]:
    """The sandboxes that name this policy, or one built on it."""
    family = _built_on(store, name)
    return [record["name"] for record in store.sandbox_records() if record["spec"]["seccomp"] in family]


def _built_on(store: Store, name: str) -> set[str]:
    bases = {each: (catalog.read(store, each) or {}).get("base") for each in store.names("policies", ".json")}
    family = {name}
    while True:
        children = {each for each, base in bases.items() if base in family} - family
        if not children:
            return family
        family |= children


def _require_own_name(name: str) -> None:
    if check_name("policy", name) in (*builtin.NAMES, catalog.UNCONFINED):
        raise CordonError(
            f"The seccomp policy {name!r} is built in, and cannot be changed or removed.",
            "Give yours another name. With base, it can start from a built-in one.",
        )
