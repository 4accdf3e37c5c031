"""An image from a registry, through skopeo, whose credentials, mirrors and signature policy apply."""

from __future__ import annotations

import json
import os

from .._errors import CordonError
from . import folders, manifests
from .entries import Limits
from .model import Description, Image, Payload
from .platforms import Platform
from .request import Request
from .skopeo import Skopeo
from .workspace import Workspace


def read_registry(request: Request, platform: Platform, limits: Limits, workspace: Workspace, occasion: str) -> Image:
    """Only the configuration is fetched, until a layer is needed."""
    key = [request.src, platform, occasion]
    source = f"{request.repository}@{request.digest}" if request.digest else request.src  # skopeo refuses both at once.

    def pull(folder: str) -> str:
        def progress(pid: int) -> int:
            size = _bytes_in(folder)
            limits.check(size)
            workspace.report(f"pulled {size >> 20} MiB")
            return size

        Skopeo(request, platform, folder).pull(source, "oci:layout", progress)
        return os.path.join(folder, "layout")

    def inspect(folder: str) -> object:
        return json.loads(Skopeo(request, platform, folder).configuration(source))

    description = manifests.describe(workspace.once(["inspect", *key], inspect))

    def payload(index: int) -> Payload:
        pulled = folders.read_layout(workspace.once(["pull", *key], pull), None, platform)
        if pulled is None or _as_oci(pulled.description) != _as_oci(description):
            raise CordonError("The tag moved while the image was pulled.", "Run the playbook again.")
        return pulled.payload(index)

    return Image(description, payload)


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
