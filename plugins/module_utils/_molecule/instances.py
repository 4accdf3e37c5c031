"""Starts and removes a run's sandboxes side by side, since each spends most of its time waiting for an init."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Callable, Sequence, TypeVar

from .._errors import CordonError, describe, kind_of
from .._images import catalog
from .._networks import catalog as networks
from .._sandbox.lifecycle.reconcile import Wanted, reconcile
from .._sandbox.lifecycle.stored import StoredSandbox
from .._sandbox.spec import options
from .._store.store import Store
from . import containers

if TYPE_CHECKING:
    from .shapes import Instance, Order

Item = TypeVar("Item")
Result = TypeVar("Result")

_AT_ONCE = 8


def missing_images(store: Store, order: Order) -> list[str]:
    return sorted({name for each in order["instances"] if not catalog.find(store, name := _image(store, each))})


def _image(store: Store, instance: Instance) -> str:
    own = instance["own_image"]
    return own if own and catalog.find(store, own) else instance["sandbox"]["image"]


def start(store: Store, order: Order) -> tuple[bool, list[str]]:
    """Return whether anything changed, and warnings."""
    warnings: list[str] = []
    for network in order["networks"]:
        networks.declare(store, network["name"], network["subnet"], False, network["gateway"])
    for instance in order["instances"]:
        instance["sandbox"]["image"] = _image(store, instance)
        try:
            warnings += containers.adapt(store, instance)
        except (CordonError, OSError) as error:
            raise _failure(instance, error) from None
    outcomes = _side_by_side(functools.partial(_start, store.root), order["instances"])
    return any(changed for changed, _ in outcomes), warnings + [each for _, said in outcomes for each in said]


def _start(state_dir: str, instance: Instance) -> tuple[bool, list[str]]:
    sandbox = StoredSandbox(Store(state_dir), instance["sandbox"]["name"])
    try:
        changed, warnings = _reconcile(sandbox, instance)
        if instance["container"]:
            containers.finish(sandbox, instance["container"])
    except (CordonError, OSError) as error:
        raise _failure(instance, error) from None
    return changed, [f"{instance['name']}: {each}" for each in warnings]


def _reconcile(sandbox: StoredSandbox, instance: Instance) -> tuple[bool, list[str]]:
    arguments = instance["sandbox"]
    wanted = Wanted("started", options.given(arguments), arguments["recreate"], arguments)
    try:
        # As under an engine, systemd goes on booting while Molecule starts its next step.
        outcome = reconcile(sandbox, wanted._replace(awaits_boot=not instance["container"]))
    except CordonError as error:
        can_mend = instance["container"] and kind_of(error) == "exposed_volume"
        protected = containers.protect_exposed_volumes(arguments) if can_mend else []
        if not protected:
            raise
        changed, warnings = _reconcile(sandbox, instance)
        return changed, [*protected, *warnings]
    return bool(outcome.actions), list(outcome.warnings)


def _failure(instance: Instance, error: Exception) -> CordonError:
    return CordonError(f"The instance {instance['name']!r} did not start. {describe(error)}")


def remove(store: Store, run: str) -> bool:
    """Every sandbox and network of a run has a name that begins with the run's."""
    if not store.exists:
        return False
    names = [each for each in store.names("sandboxes") if each.startswith(f"{run}-")]
    _side_by_side(functools.partial(_remove, store.root), names)
    for name in networks.names(store):
        if name.startswith(f"{run}-"):
            networks.remove(store, name, False)
    return bool(names)


def _remove(state_dir: str, name: str) -> None:
    reconcile(StoredSandbox(Store(state_dir), name), Wanted("absent", {}))


def _side_by_side(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """In processes, because starting a sandbox forks. If one fails, the others still finish."""
    if len(items) < 2:
        return [work(each) for each in items]
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(min(len(items), _AT_ONCE), multiprocessing.get_context("fork")) as pool:
        return [each.result() for each in [pool.submit(work, item) for item in items]]
