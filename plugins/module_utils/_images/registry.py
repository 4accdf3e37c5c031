"""An image from a registry, through skopeo, whose credentials, mirrors and signature policy apply."""

from __future__ import annotations

import json
import os

from .._errors import CordonError
from . import blobs, folders, manifests, oci_layout
from .entries import Limits
from .model import Description, Image, Payload
from .platforms import Platform
from .request import Request
from .skopeo import Skopeo
from .workspace import Workspace, save


def read_registry(request: Request, platform: Platform, limits: Limits, workspace: Workspace, occasion: str) -> Image:
    """Only the configuration is fetched, until a layer is needed. That layer is then pulled with those above it."""
    key = [request.src, platform, occasion]
    source = f"{request.repository}@{request.digest}" if request.digest else request.src  # skopeo refuses both at once.

    def pull(folder: str, first: int) -> str:
        def progress(pid: int) -> int:
            size = _bytes_in(folder)
            limits.check(size)
            workspace.report(f"pulled {size >> 20} MiB")
            return size

        skopeo, layout = Skopeo(request, platform, folder), os.path.join(folder, "layout")
        if first and len(digests := skopeo.layers(source)) == len(description.contents):
            _pass_over(layout, set(digests[:first]) - set(digests[first:]))
        skopeo.pull(source, "oci:layout", progress)
        return layout

    def inspect(folder: str) -> object:
        return json.loads(Skopeo(request, platform, folder).configuration(source))

    description = manifests.describe(workspace.once(["inspect", *key], inspect))
    lowest = len(description.contents)

    def payload(index: int) -> Payload:
        nonlocal lowest
        lowest = min(lowest, index)
        layout = workspace.once(["pull", lowest, *key], lambda folder: pull(folder, lowest))
        pulled = folders.read_layout(layout, None, platform)
        if pulled is None or _as_oci(pulled.description) != _as_oci(description):
            raise CordonError("The tag moved while the image was pulled.", "Run the playbook again.")
        return pulled.payload(index)

    return Image(description, payload)


def _pass_over(layout: str, digests: set[str]) -> None:
    """skopeo fetches no blob that the layout has a file for."""
    for digest in filter(blobs.DIGEST.fullmatch, digests):
        path = os.path.join(layout, oci_layout.blob_name(digest))
        os.makedirs(os.path.dirname(path), exist_ok=True)
        save([], *os.path.split(path))


def _as_oci(description: Description) -> Description:
    """An image in Docker's format loses its health check when skopeo converts it."""
    return description._replace(config={**description.config, "Healthcheck": None})


def _bytes_in(folder: str) -> int:
    size = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            try:
                size += os.stat(os.path.join(parent, name)).st_size
            except FileNotFoundError:  # skopeo renames each blob when it is complete.
                pass
    return size
