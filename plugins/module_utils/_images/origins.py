"""The node's side of deploying an image from `src`: read here, or read by the controller and sent.

Each function returns the image's record, and whether the store lacked any of its layers.
"""

from __future__ import annotations

import json
import os
import tempfile
from typing import Any

from .._store.store import Store
from . import catalog, deploy, platforms, sources
from .blobs import Extent
from .entries import Limits
from .model import Description, NotYet, Payload
from .request import PATH, REGISTRY, Request
from .workspace import Workspace


class Question(Exception):
    """Ends the module with what the action plugin has to know for its next call."""

    def __init__(self, **result: object) -> None:
        super().__init__()
        self.result = result


def from_node(
    store: Store, name: str, request: Request, limits: Limits, check_mode: bool
) -> tuple[dict[str, Any], bool]:
    if deploy.is_pinned(store, catalog.find(store, name), request.pin):
        return catalog.resolve(store, name), False
    if request.kind == PATH:
        request = request._replace(src=os.path.abspath(os.path.expanduser(request.src)))
        if check_mode and not os.path.lexists(request.src):
            raise NotYet(f"file {request.src!r}", request.label)
    platform = platforms.of_machine(os.uname().machine)
    room = tempfile.TemporaryDirectory() if check_mode else store.scratch()
    with sources.blaming(request, check_mode), room as folder:
        image = sources.read_source(request, platform, limits, Workspace(folder), store.as_owner)
        record = _record(store, name, image.description, request)
        missing = deploy.missing_layers(store, record)
        if not check_mode:
            # Slow fetches happen here, before any lock that prune waits for.
            for index in missing or ([len(record["layers"]) - 1] if _needs_pull(store, request, record) else []):
                image.payload(index)
            deploy.install(store, record, image.payload, limits)
    return record, bool(missing)


def from_controller(
    store: Store, name: str, request: Request, limits: Limits, check_mode: bool, delivery: str | None
) -> tuple[dict[str, Any], bool]:
    """`delivery` is JSON: the image as read for a machine, the payloads asked for, and whether it was pulled.

    In check mode, it may only say that the registry has no such image yet.
    """
    sent = json.loads(delivery or "{}")
    if sent.get("not_yet"):
        raise NotYet(f"image {request.label}", request.label)
    if sent.get("machine") != os.uname().machine:
        if deploy.is_pinned(store, catalog.find(store, name), request.pin):
            return catalog.resolve(store, name), False
        raise Question(machine=os.uname().machine)

    def payload(index: int) -> Payload:
        if str(index) not in sent["payloads"]:
            raise Question(layers_needed=deploy.missing_layers(store, record))
        blob, digest = sent["payloads"][str(index)]
        return Payload([Extent(*extent) for extent in blob], digest)

    with sources.blaming(request):
        record = _record(store, name, Description(*sent["description"]), request)
        missing = deploy.missing_layers(store, record)
        if not check_mode:
            if not sent["pulled"] and _needs_pull(store, request, record):
                raise Question(layers_needed=missing)
            deploy.install(store, record, payload, limits)
    return record, bool(missing)


def _record(store: Store, name: str, description: Description, request: Request) -> dict[str, Any]:
    return deploy.record_for(store, name, description.with_settings(request.settings), request.label, request.pin)


def _needs_pull(store: Store, request: Request, record: dict[str, Any]) -> bool:
    """skopeo applies its signature policy only to a pull. A new configuration has to pass it, even on stored layers."""
    return request.kind == REGISTRY and (catalog.find(store, record["name"]) or {}).get("id") != record["id"]
