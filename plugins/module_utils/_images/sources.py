"""Reading a source of any kind. The same code runs on the controller and, with remote_src, on the node."""

from __future__ import annotations

import os
import stat
from contextlib import contextmanager
from typing import Any, Callable, Iterator

from .._errors import CordonError, describe
from . import archives, blobs
from .entries import Limits
from .model import Image, NotInRegistryError, NotYet
from .platforms import Platform
from .request import REGISTRY, URL, Request
from .workspace import Workspace, save


def read_source(
    request: Request,
    platform: Platform,
    limits: Limits,
    workspace: Workspace,
    as_owner: Callable[[Callable[[], Any]], Any] | None = None,
    occasion: str = "",
) -> Image:
    """`as_owner` reads directories that hold subordinate IDs. A registry's tag is looked up once for each occasion."""
    # Imported by kind, because what the others need (ssl, tarfile) is slow to load.
    if request.kind == REGISTRY:
        from .registry import read_registry

        return read_registry(request, platform, limits, workspace, occasion)
    path = request.src
    if request.kind == URL:
        path = workspace.once(["url", request.checksum], lambda folder: _download(request, limits, workspace, folder))
    status = os.stat(path)
    if stat.S_ISREG(status.st_mode):
        if request.checksum and request.kind != URL:
            actual = archives.file_digest(path, request.checksum.partition(":")[0], workspace)
            blobs.check_digest(actual, request.checksum, "the file")
        return archives.read_archive(path, request.reference, platform, limits, workspace)
    if not stat.S_ISDIR(status.st_mode):
        raise CordonError("It is neither a file nor a directory.", "Save it to a file first.")
    if request.checksum:
        raise CordonError("A directory has no checksum.", "Leave checksum out.")
    from . import folders

    image = folders.read_layout(path, request.reference, platform)
    if image:
        return image
    archives.refuse_reference(request.reference)
    run = as_owner if as_owner and status.st_uid == os.geteuid() else lambda function: function()
    return folders.read_root(path, limits, workspace, run)


def _download(request: Request, limits: Limits, workspace: Workspace, folder: str) -> str:
    """Return the path of a copy that has the request's checksum."""
    from .._download import Access, fetch

    def watch(received: int, announced: int) -> None:
        limits.check(max(received, announced))
        workspace.report(f"downloaded {received >> 20}" + (f" of {announced >> 20} MiB" if announced else " MiB"))

    access = Access(request.username, request.password, request.ca_path, request.validate_certs)
    return save(blobs.verified(fetch(request.src, access, watch), request.checksum, "the download"), folder, "download")


@contextmanager
def blaming(request: Request, check_mode: bool = False) -> Iterator[None]:
    """Name the source in whatever goes wrong."""
    try:
        yield
    except (CordonError, OSError) as error:
        if check_mode and isinstance(error, NotInRegistryError):
            raise NotYet(f"image {request.label}", request.label) from None
        raise CordonError(f"Cannot import {request.label}: {describe(error)}") from None
