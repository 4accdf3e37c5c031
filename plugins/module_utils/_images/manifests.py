"""Finding one image in the files of an OCI layout, of `docker save` or of `skopeo copy dir:`."""

from __future__ import annotations

import json
import re
from typing import Any, Callable, Optional, Sequence

from .._errors import CordonError
from . import blobs, configuration, oci_layout
from .blobs import Blob
from .compression import DAMAGE_REMEDY
from .model import Description, Image, Payload
from .platforms import Platform

# Gives the file with a relative name, if there is one.
Lookup = Callable[[str], Optional[Blob]]

_MAX_DOCUMENT = 4 << 20
_MAX_NESTING = 8
_NAME_ANNOTATIONS = ("io.containerd.image.name", "org.opencontainers.image.ref.name")
# Docker lists attestations and signatures beside the images that they are about.
_SUBJECT_ANNOTATIONS = {"io.containerd.manifest.subject", "vnd.docker.reference.digest"}
_DIGEST_IN_NAME = re.compile(r"(?:blobs/sha256/|sha256:)?([0-9a-f]{64})(?:\.json)?")
# An image with settings and no files gets one layer of no bytes, so that it is like any other.
_EMPTY_LAYER = blobs.digest_of([])
_MANIFEST_KEYS = {"schemaversion", "mediatype", "manifests", "layers", "fslayers", "config"}


def find_image(lookup: Lookup, reference: str | None, platform: Platform) -> Image | None:
    """Return None if the files have no manifest."""
    try:
        index = _document(lookup, "index.json") if lookup("oci-layout") else None
        # Docker 25 may write an empty index beside its own manifest.
        if index is not None and (index["manifests"] or not lookup("manifest.json")):
            return _from_index(lookup, index, reference, platform)
        manifest = _document(lookup, "manifest.json") if lookup("manifest.json") else None
        if isinstance(manifest, list) and (not manifest or (isinstance(manifest[0], dict) and "Layers" in manifest[0])):
            return _from_docker_save(lookup, manifest, reference)
        if isinstance(manifest, dict) and manifest.get("schemaVersion") == 2 and "layers" in manifest:
            return _from_manifest(lambda name: lookup(name.rpartition("/")[2]), manifest)
    except (KeyError, TypeError, AttributeError) as error:
        raise _malformed("manifest", error) from None
    return None


def has_own_manifest(lookup: Lookup) -> bool:
    """Whether there is a manifest.json that is plainly something else's, such as a web application's."""
    manifest = _document(lookup, "manifest.json") if lookup("manifest.json") else None
    return bool(manifest and isinstance(manifest, dict) and _MANIFEST_KEYS.isdisjoint(map(str.lower, manifest)))


def describe(document: Any) -> Description:
    """Read an image's configuration."""
    try:
        contents = [_checked(digest) for digest in document["rootfs"].get("diff_ids") or []]
        config = configuration.kept(document.get("config") or {})
        system, architecture = document.get("os") or "linux", str(document.get("architecture") or "")
    except (KeyError, TypeError, AttributeError) as error:
        raise _malformed("configuration", error) from None
    if system != "linux":
        raise CordonError(f"The image is for {str(system)[:50]!r}.", "Use one for Linux.")
    return Description(contents or [_EMPTY_LAYER], config, architecture or None)


def _malformed(what: str, error: Exception) -> CordonError:
    detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
    return CordonError(f"The {what} is not that of a container image: {detail}.", DAMAGE_REMEDY)


def _from_docker_save(lookup: Lookup, manifest: list[Any], reference: str | None) -> Image:
    labels = [[*(each.get("RepoTags") or []), *filter(None, [_digest_in(each["Config"])])] for each in manifest]
    chosen = manifest[_choose(labels, reference)]
    config = _document(lookup, chosen["Config"], _digest_in(chosen["Config"]))
    return _image(lookup, config, [(name, _digest_in(name)) for name in chosen["Layers"] or []])


def _from_index(lookup: Lookup, index: Any, reference: str | None, platform: Platform) -> Image:
    images = _images_in(_without_attachments(index))
    labels = [[*_names(image), *dict.fromkeys(each["digest"] for each in image)] for image in images]
    offered = images[_choose(labels, reference)]
    for _ in range(_MAX_NESTING):
        digest = _for_platform(lookup, offered, platform)["digest"]
        document = _document(lookup, _blob_name(digest), digest)
        if "manifests" not in document:
            return _from_manifest(lookup, document)
        offered = _without_attachments(document) or document["manifests"]
    raise CordonError(f"Its indexes are nested more than {_MAX_NESTING} deep.", DAMAGE_REMEDY)


def _without_attachments(index: Any) -> list[Any]:
    return [each for each in index["manifests"] or [] if _SUBJECT_ANNOTATIONS.isdisjoint(each.get("annotations") or {})]


def _images_in(descriptors: list[Any]) -> list[list[Any]]:
    """Group an index's entries into images: one may be listed under several names, or for several platforms."""
    by_digest: dict[str, list[Any]] = {}
    for each in descriptors:
        by_digest.setdefault(each["digest"], []).append(each)
    images = list(by_digest.values())
    names = {tuple(_names(image)) for image in images}
    platforms = [_platform_name(image[0]) for image in images]
    real = [name for name in platforms if name != "unknown/unknown"]  # Which marks an attestation.
    return [descriptors] if len(names) == 1 and all(platforms) and len(set(real)) == len(real) else images


def _names(descriptors: list[Any]) -> list[str]:
    found = ((each.get("annotations") or {}).get(key) for each in descriptors for key in _NAME_ANNOTATIONS)
    return list(dict.fromkeys(filter(None, found)))


def _platform_name(descriptor: Any) -> str:
    return "/".join(filter(None, map((descriptor.get("platform") or {}).get, ("os", "architecture", "variant"))))


def _for_platform(lookup: Lookup, offered: list[Any], platform: Platform) -> Any:
    if len({each["digest"] for each in offered}) == 1:
        return offered[0]
    ranks = [(platform.rank(each.get("platform") or {}), position) for position, each in enumerate(offered)]
    suitable = [(rank, position) for rank, position in ranks if rank is not None]
    if not suitable:
        names = _listed(sorted({_platform_name(each) or "unknown/unknown" for each in offered}))
        raise CordonError(f"The node is linux/{platform.architecture}, and the image is only for: {names}.")
    best = offered[min(suitable)[1]]
    # `docker save` lists every platform of an image, but includes only those that were pulled.
    held = (
        [] if lookup(_blob_name(best["digest"])) else [each for each in offered if lookup(_blob_name(each["digest"]))]
    )
    if held:
        raise CordonError(
            f"The node is {_platform_name(best)}, and it was saved only for: {_listed([*map(_platform_name, held)])}.",
            f"Pull the image with --platform {_platform_name(best)}, and save it again.",
        )
    return best


def _choose(labels: list[list[str]], reference: str | None) -> int:
    """Which image is meant, given the names and digests of each."""
    if not labels:
        raise CordonError("Its manifest lists no image.", DAMAGE_REMEDY)
    matches = [n for n, names in enumerate(labels) if not reference or reference in names]
    if reference and not matches:
        matches = [n for n, names in enumerate(labels) if _short_name(reference) in map(_short_name, names)]
    if len(matches) == 1:
        return matches[0]
    problem = f"{len(matches)} of its images match {reference!r}" if reference else f"It holds {len(labels)} images"
    choices = _listed([names[0] for names in labels if names])
    raise CordonError(f"{problem}.", f"Set reference to one of: {choices}.")


def _short_name(name: str) -> str:
    name = re.sub(r"^(localhost/|(index\.)?docker\.io/)?(library/)?", "", name)
    return name if ":" in name.rpartition("/")[2] else f"{name}:latest"


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:200]) for name in names[:50]) + (", ..." if len(names) > 50 else "")


def _from_manifest(lookup: Lookup, manifest: Any) -> Image:
    config = _document(lookup, _blob_name(manifest["config"]["digest"]), manifest["config"]["digest"])
    return _image(lookup, config, [(_blob_name(each["digest"]), each["digest"]) for each in manifest["layers"] or []])


def _image(lookup: Lookup, config: Any, layers: list[tuple[str, str | None]]) -> Image:
    description = describe(config)
    expected = len(config["rootfs"].get("diff_ids") or [])
    if len(layers) != expected:
        raise CordonError(f"The manifest lists {len(layers)} layers, and the configuration {expected}.", DAMAGE_REMEDY)
    payloads = [Payload(_required(lookup, name), digest) for name, digest in layers] or [Payload([], None)]
    return Image(description, payloads.__getitem__)


def _document(lookup: Lookup, name: str, digest: str | None = None) -> Any:
    blob = _required(lookup, name)
    if blobs.size_of(blob) > _MAX_DOCUMENT:
        raise CordonError(f"{name!r} is larger than the {_MAX_DOCUMENT} bytes allowed for a manifest.", DAMAGE_REMEDY)
    try:
        return json.loads(b"".join(blobs.verified(blobs.read(blob), digest, repr(name))))
    except (ValueError, RecursionError) as error:
        raise CordonError(f"{name!r} is not valid JSON ({error}).", DAMAGE_REMEDY) from None


def _required(lookup: Lookup, name: str) -> Blob:
    blob = lookup(name)
    if blob is None:
        raise CordonError(f"It lacks {name[:200]!r}, which the image needs.", DAMAGE_REMEDY)
    return blob


def _blob_name(digest: str) -> str:
    return oci_layout.blob_name(_checked(digest))


def _checked(digest: str) -> str:
    if not blobs.DIGEST.fullmatch(digest):
        raise CordonError(f"{digest[:200]!r} is not a SHA-256 or SHA-512 digest.", DAMAGE_REMEDY)
    return digest


def _digest_in(name: str) -> str | None:
    match = _DIGEST_IN_NAME.fullmatch(name)
    return f"sha256:{match[1]}" if match else None
