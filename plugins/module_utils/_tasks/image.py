"""The image module."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

from .._errors import CordonError
from .._images import catalog, configuration, deploy, garbage, options, origins, report, request
from .._images.model import NotYet
from .._store.location import check_name
from .._store.store import Store
from .module import Module
from .store import writable_store

_CHANGING = ("src", "from_sandbox", "config", "dest", "push")


def manage(module: Module) -> dict[str, Any]:
    name = check_name("image", module.params["name"])
    if name == catalog.HOST and (module.params["state"] == "absent" or _does_something(module)):
        raise CordonError("The image 'host' is built in, and cannot be replaced, exported or removed.")
    store = writable_store(module)
    if module.from_action["_piece"]:
        from .._images import outgoing

        return outgoing.piece(store, *module.from_action["_piece"])
    with nullcontext() if module.check_mode else store.lock("image", name):
        before = catalog.find(store, name)
        if module.params["state"] == "present":
            return ensure_present(module, store, before)
        if before:
            garbage.remove_image(store, before, module.check_mode)
        return {"changed": bool(before), "diff": report.difference(name, before, None, None)}


def _does_something(module: Module) -> bool:
    return any(module.params[key] is not None for key in _CHANGING)


def ensure_present(module: Module, store: Store, before: dict[str, Any] | None) -> dict[str, Any]:
    params, settings = module.params, configuration.parse(module.params["config"])
    destination = None if params["push"] is None else request.parse_push(params)
    try:
        record, lacked_layers = obtain(module, store, settings)
    except origins.Question as question:
        return question.result
    except NotYet as missing:
        module.warn(str(missing))
        record = {"name": params["name"], "id": None, "layers": [], "config": {}, "source": missing.source}
        changed, exported = _does_something(module), params["dest"] is not None
    else:
        if before and not module.check_mode:
            garbage.release_layers(store, set(before["layers"]) - set(record["layers"]))
        for warning in report.warnings(store, record):
            module.warn(warning)
        exported = params["dest"] is not None and ensure_exported(module, store, record)
        changed = lacked_layers or exported or report.has_changed(before, record, settings)
    diff = report.difference(record["name"], before, record, params["dest"] if exported else None)
    result = {"changed": changed, "diff": diff, "image": report.summary(store, record)}
    return ensure_pushed(module, store, record, destination, result) if destination else result


def obtain(module: Module, store: Store, settings: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    params, name, limits = module.params, module.params["name"], options.limits_of(module.params)
    if params["from_sandbox"] is not None:
        from .._sandbox.inspect.save import save

        return save(store, name, params["from_sandbox"], limits, module.check_mode, settings)
    if params["src"] is None:
        if module.check_mode and not catalog.find(store, name):
            raise NotYet(f"image {name!r}", "an earlier task")
        return deploy.reconfigure(store, name, settings, module.check_mode), False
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


def ensure_pushed(
    module: Module, store: Store, record: dict[str, Any], destination: request.Request, result: dict[str, Any]
) -> dict[str, Any]:
    from .._images import outgoing, push

    if module.params["push_from"] == "controller":
        return {**result, "to_push": outgoing.describe(store, record, module.check_mode)}
    try:
        return push.with_outcome(
            result, destination, *outgoing.from_node(store, record, destination, module.check_mode)
        )
    except CordonError as error:  # The image itself may have changed by now.
        return {**result, "failed": True, "msg": str(error)}
