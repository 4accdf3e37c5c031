"""The image module."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

from .._errors import CordonError
from .._images import catalog, garbage, options, origins, report, request
from .._images.model import NotYet
from .._store.location import check_name
from .._store.store import Store
from .module import Module
from .store import writable_store

_CHANGING = ("src", "from_sandbox", "dest")


def manage(module: Module) -> dict[str, Any]:
    name = check_name("image", module.params["name"])
    wants_change = module.params["state"] == "absent" or any(module.params[key] is not None for key in _CHANGING)
    if name == catalog.HOST and wants_change:
        raise CordonError("The image 'host' is built in, and cannot be replaced, exported or removed.")
    store = writable_store(module)
    with nullcontext() if module.check_mode else store.lock("image", name):
        before = catalog.find(store, name)
        if module.params["state"] == "present":
            return ensure_present(module, store, before)
        if before:
            garbage.remove_image(store, before, module.check_mode)
        return {"changed": bool(before), "diff": report.difference(name, before, None, None)}


def ensure_present(module: Module, store: Store, before: dict[str, Any] | None) -> dict[str, Any]:
    try:
        record, lacked_layers = obtain(module, store)
    except origins.Question as question:
        return question.result
    except NotYet as missing:
        return _assume(module, store, before, missing)
    if before and not module.check_mode:
        garbage.release_layers(store, set(before["layers"]) - set(record["layers"]))
    for warning in report.warnings(store, record):
        module.warn(warning)
    exported = module.params["dest"] is not None and ensure_exported(module, store, record)
    changed = lacked_layers or exported or report.essentials(before) != report.essentials(record)
    diff = report.difference(record["name"], before, record, module.params["dest"] if exported else None)
    return {"changed": changed, "diff": diff, "image": report.summary(store, record)}


def _assume(module: Module, store: Store, before: dict[str, Any] | None, missing: NotYet) -> dict[str, Any]:
    """Check mode's answer for an image that it cannot see. Whatever the task does with that image is a change."""
    module.warn(str(missing))
    params = module.params
    record: dict[str, Any] = {"name": params["name"], "id": None, "layers": [], "config": {}, "source": missing.source}
    return {
        "changed": any(params[key] is not None for key in _CHANGING),
        "diff": report.difference(record["name"], before, record, params["dest"]),
        "image": report.summary(store, record),
    }


def obtain(module: Module, store: Store) -> tuple[dict[str, Any], bool]:
    params, name, limits = module.params, module.params["name"], options.limits_of(module.params)
    if params["from_sandbox"] is not None:
        from .._sandbox.inspect.save import save

        return save(store, name, params["from_sandbox"], limits, module.check_mode)
    if params["src"] is None:
        if module.check_mode and not catalog.find(store, name):
            raise NotYet(f"image {name!r}", "an earlier task")
        return catalog.resolve(store, name), False
    if params["remote_src"]:
        return origins.from_node(store, name, request.parse(params), limits, module.check_mode)
    return origins.from_controller(
        store, name, request.parse(params), limits, module.check_mode, module.from_action["_delivery"]
    )


def ensure_exported(module: Module, store: Store, record: dict[str, Any]) -> bool:
    from .._images import export

    if export.is_exported(record, module.params["dest"]):
        return False
    if not module.check_mode:
        with store.lock("content", shared=True):
            export.export(store, record, module.params["dest"])
    return True
