"""Pushing a node's image from the controller. The node is not trusted, so it supplies only layers of known digests."""

from __future__ import annotations

import base64
import os
import re
import tempfile
from typing import Any, Callable, Iterator

from ...module_utils._errors import CordonError
from ...module_utils._images import blobs, manifests, push
from ...module_utils._images.entries import MAX_LAYERS, Limits
from ...module_utils._images.model import Description
from ...module_utils._images.request import Request
from ...module_utils._images.workspace import Workspace, save

# Runs the module for a piece of a layer, given the layer's ID, a name for the transfer and an offset.
Ask = Callable[[list], dict]


def push_for_node(
    result: dict[str, Any], destination: Request, ask: Ask, workspace: Workspace, limits: Limits, check_mode: bool
) -> dict[str, Any]:
    """`result` is the module's, which has the image's description under `to_push`."""
    described = result.pop("to_push")
    if described is None:
        return push.with_outcome(result, destination, True, None)
    image, received = _checked(described), 0

    def pieces(layer: str) -> Iterator[bytes]:
        nonlocal received
        token, offset, answer = os.urandom(8).hex(), 0, {"is_last": False}
        while not answer["is_last"]:
            answer = ask([layer, token, offset])
            if answer.get("failed") or not (data := base64.b64decode(str(answer.get("piece", "")))):
                raise CordonError(f"The node did not send a layer: {answer.get('msg')}")
            offset, received = offset + len(data), received + len(data)
            limits.check(received)
            workspace.report(f"fetched {received >> 20} MiB")
            yield data

    def write_layer(index: int, path: str) -> None:
        digest, layer = image.contents[index], result["image"]["layers"][index]
        chunks = blobs.verified(pieces(layer), digest, "the layer")
        os.link(workspace.once(["layer", digest], lambda folder: save(chunks, folder, "layer")), path)

    with tempfile.TemporaryDirectory(dir=workspace.folder) as folder:
        return push.with_outcome(result, destination, *push.push(destination, image, write_layer, folder, check_mode))


def _checked(described: Any) -> Description:
    contents, config, architecture = described
    image = manifests.describe({"rootfs": {"diff_ids": contents}, "config": config, "architecture": architecture})
    if len(contents) > MAX_LAYERS or not re.fullmatch(r"\w{1,50}", image.architecture or ""):
        raise CordonError("The node's description of the image is not valid.")
    return image
