"""An image from a tar file: a root filesystem, or an archive of manifests and layers."""

from __future__ import annotations

import functools
import itertools
import os
import posixpath
import re
from typing import Any, Iterable, Iterator

from .._errors import CordonError
from . import blobs, compression, entries, manifests
from .blobs import Blob, Extent
from .entries import Limits
from .model import Description, Image, Payload
from .platforms import Platform
from .tar_reader import TarReader
from .workspace import Workspace, save, version_of

_LAYER_NAME = re.compile(r"blobs/sha(256|512)/[0-9a-f]{64,}|[0-9a-f]{64}(/layer\.tar|\.tar(\.gz)?)")
_DIGEST_NAME = re.compile(r"(sha256:)?[0-9a-f]{64}([./].*)?")
_OTHER_NAME = re.compile(rf"manifest\.json|index\.json|oci-layout|repositories|blobs|{_DIGEST_NAME.pattern}")
_ENTRIES_TO_TELL_BY = 16
_MAX_MEMBERS = 50_000
_MAX_LINKS = 8
_SAVE_AGAIN = "Save the image again, with `docker save` or `podman save`."


def read_archive(path: str, reference: str | None, platform: Platform, limits: Limits, workspace: Workspace) -> Image:
    listing = workspace.once(["members", version_of(path)], lambda folder: _list_members(path, folder, limits))
    if listing:
        lookup = functools.partial(_member, listing)
        image = manifests.find_image(lookup, reference, platform)
        if image:
            return image
        refuse_loose_layers(listing["files"])
        refuse_broken_image(listing["top"], lookup)
    refuse_reference(reference)
    digest = file_digest(path, "sha256", workspace)
    description = Description([digest.replace("sha256:", "file:")], {})
    return Image(description, lambda index: Payload(blobs.whole_file(path), digest))


def file_digest(path: str, algorithm: str, workspace: Workspace) -> str:
    def compute(folder: str) -> str:
        return blobs.digest_of(blobs.read(blobs.whole_file(path)), algorithm)

    return str(workspace.once([algorithm, version_of(path)], compute))


def refuse_loose_layers(names: Iterable[str]) -> None:
    if any(map(_LAYER_NAME.fullmatch, names)):
        raise CordonError(
            "It holds image layers but no manifest that lists them (manifest.json, or index.json with oci-layout).",
            _SAVE_AGAIN,
        )


def refuse_broken_image(top: Iterable[str], lookup: manifests.Lookup) -> None:
    """Tell what is left of a saved image from a root filesystem, by the names at its top."""
    names = {name for name in top if name not in ("", "version") and not name.startswith(".")}
    parts = sorted(filter(_OTHER_NAME.fullmatch, names))
    has_blobs = "manifest.json" in names and any(map(_DIGEST_NAME.fullmatch, names))
    if has_blobs or (parts and len(parts) == len(names) and not manifests.has_own_manifest(lookup)):
        flaw = "its manifest.json describes no image" if "manifest.json" in names else "it has no manifest"
        raise CordonError(f"It is a broken saved image: {flaw}. It holds {', '.join(parts[:5])}.", _SAVE_AGAIN)


def refuse_reference(reference: str | None) -> None:
    if reference:
        raise CordonError("It is a root filesystem, which has no images to choose from.", "Leave reference out.")


def _list_members(path: str, folder: str, limits: Limits) -> dict[str, Any] | None:
    """Where each member lies in an uncompressed copy, or None for what is plainly a root filesystem."""
    whole = blobs.whole_file(path)
    limits.check(blobs.size_of(whole))
    if not _may_hold_manifests(whole, limits):
        return None
    if compression.format_of(next(blobs.read(whole))):
        path = save(_plain(whole, limits), folder, "archive.tar")
    files, links, top = {}, {}, set()
    reader = TarReader(blobs.read(blobs.whole_file(path)))
    for entry in itertools.islice(reader, _MAX_MEMBERS):
        name, target = os.fsdecode(entry.path), os.fsdecode(entry.target)
        top.add(name[1:].partition("/")[0])
        if entry.kind == entries.FILE:
            files[name[1:]] = [reader.position, entry.size]
        elif target:
            links[name[1:]] = posixpath.join(posixpath.dirname(name), target)
    return {"path": path, "files": files, "links": links, "top": sorted(top)}


def _may_hold_manifests(archive: Blob, limits: Limits) -> bool:
    name = None
    for entry in itertools.islice(TarReader(_plain(archive, limits)), _ENTRIES_TO_TELL_BY):
        limits.check(entry.size)
        name = os.fsdecode(entry.path[1:])
        if _LAYER_NAME.fullmatch(name) or _OTHER_NAME.fullmatch(name):
            return True
    if name is None:
        raise CordonError("The archive holds nothing.", compression.DAMAGE_REMEDY)
    return False


def _plain(blob: Blob, limits: Limits) -> Iterator[bytes]:
    size = 0
    for chunk in compression.decompressed(blobs.read(blob)):
        size += len(chunk)
        limits.check(size)
        yield chunk


def _member(listing: dict[str, Any], name: str) -> Blob | None:
    # `docker save` stores a layer that occurs twice as a symlink to its first copy.
    for _ in range(_MAX_LINKS):
        name = relative_name(name)
        if name in listing["files"]:
            return [Extent(listing["path"], *listing["files"][name])]
        name = listing["links"].get(name, "")
    return None


def relative_name(name: str) -> str:
    return posixpath.normpath("/" + name).lstrip("/")
