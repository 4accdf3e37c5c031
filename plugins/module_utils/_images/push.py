"""Sending an image to a registry. The same code runs on the node and, with push_from, on the controller."""

from __future__ import annotations

import json
import os
from typing import Any, Callable

from .._errors import CordonError, describe
from . import blobs, manifests, oci_layout
from .model import Description, NotInRegistryError
from .platforms import Platform
from .request import Request
from .skopeo import Skopeo
from .workspace import save


def push(
    destination: Request,
    image: Description,
    write_layer: Callable[[int, str], None],
    folder: str,
    check_mode: bool,
) -> tuple[bool, str | None]:
    """Return whether the registry lacked the image, and its digest there, which check mode may not know.

    The image's contents are the digests of its layers. `write_layer` puts the one with an index at a path.
    """
    skopeo = Skopeo(destination, Platform(image.architecture or "", ("",)), folder)
    try:
        digest = _digest_if_same(skopeo, destination, image, check_mode)
        if digest or check_mode:
            return not digest, digest
        _write_layout(os.path.join(folder, "layout"), image, write_layer)
        return True, skopeo.push("oci:layout", destination.src)
    except (CordonError, OSError) as error:
        raise CordonError(f"Cannot push to {destination.src}: {describe(error)}") from None


def with_outcome(result: dict[str, Any], destination: Request, lacked: bool, digest: str | None) -> dict[str, Any]:
    """The task's result, with what became of the push."""
    result = {**result, "digest": digest, "pinned": digest and f"{destination.repository}@{digest}"}
    if lacked:
        diff = result.get("diff", {})
        line = f"The image {result['image']['name']} is pushed to {destination.src}.\n"
        result.update(changed=True, diff={**diff, "prepared": diff.get("prepared", "") + line})
    return result


def _digest_if_same(skopeo: Skopeo, destination: Request, image: Description, check_mode: bool) -> str | None:
    """The configuration names each layer by its content, however the registry's copy is compressed."""
    try:
        digest = blobs.digest_of([skopeo.manifest(destination.src)])
        there = manifests.describe(json.loads(skopeo.configuration(f"{destination.repository}@{digest}")))
    except NotInRegistryError:
        return None
    except (CordonError, ValueError) as error:
        if check_mode:
            raise CordonError(describe(error)) from None
        return None  # Some registries deny the reading of a name that does not exist. The push says what is wrong.
    return digest if there == image else None


def _write_layout(path: str, image: Description, write_layer: Callable[[int, str], None]) -> None:
    os.makedirs(os.path.join(path, "blobs/sha256"))
    layers = [os.path.join(path, oci_layout.blob_name(digest)) for digest in image.contents]
    for index, layer in enumerate(layers):
        if not os.path.exists(layer):
            write_layer(index, layer)
    documents = oci_layout.documents(image, list(map(os.path.getsize, layers)), {})
    for name, content in {**oci_layout.MARKER, **documents}.items():
        save([content], path, name)
