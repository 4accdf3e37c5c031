"""The documents that make layers an OCI image. The same image always gives the same bytes."""

from __future__ import annotations

import json
from typing import Any

from . import blobs
from .model import Description

_MEDIA_TYPE = "application/vnd.oci.image.{}"
MARKER = {"oci-layout": b'{"imageLayoutVersion": "1.0.0"}'}


def blob_name(digest: str) -> str:
    return "blobs/" + digest.replace(":", "/")


def documents(image: Description, sizes: list[int], annotations: dict[str, str]) -> dict[str, bytes]:
    """By their paths, with the index last. The image's contents are the digests of its uncompressed layers."""
    config = _encoded(
        {
            "architecture": image.architecture,
            "os": "linux",
            "config": image.config,
            "rootfs": {"type": "layers", "diff_ids": image.contents},
            "history": [{"created_by": "cordon.linux.image"} for _ in sizes],
        }
    )
    manifest = _encoded(
        {
            "schemaVersion": 2,
            "mediaType": _MEDIA_TYPE.format("manifest.v1+json"),
            "config": _descriptor("config.v1+json", blobs.digest_of([config]), len(config)),
            "layers": [_descriptor("layer.v1.tar", digest, size) for digest, size in zip(image.contents, sizes)],
        }
    )
    listed = _descriptor("manifest.v1+json", blobs.digest_of([manifest]), len(manifest))
    index = _encoded({"schemaVersion": 2, "manifests": [{**listed, "annotations": annotations}]})
    return {**{blob_name(blobs.digest_of([each])): each for each in (config, manifest)}, "index.json": index}


def _descriptor(media_type: str, digest: str, size: int) -> dict[str, Any]:
    return {"mediaType": _MEDIA_TYPE.format(media_type), "digest": digest, "size": size}


def _encoded(document: dict[str, Any]) -> bytes:
    return json.dumps(document, sort_keys=True).encode()
