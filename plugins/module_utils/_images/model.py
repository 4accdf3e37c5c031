"""What a source of any kind comes down to. The controller and the node exchange these."""

from __future__ import annotations

from typing import Any, Callable, Mapping, NamedTuple

from .._errors import CordonError
from . import configuration
from .blobs import Blob


class Description(NamedTuple):
    """An image without its files.

    Each of `contents` names one layer's files: by its OCI diff ID, or as "file:" or "tree:" and a SHA-256 digest.
    """

    contents: list[str]
    config: dict[str, Any]
    architecture: str | None = None

    def with_settings(self, settings: Mapping[str, Any]) -> Description:
        return self._replace(config=configuration.overlaid(self.config, settings))


class Payload(NamedTuple):
    """A layer as a tar archive, which may be compressed, and the digest of those bytes where it is known."""

    blob: Blob
    digest: str | None


class Image(NamedTuple):
    """`payload` takes a layer's index. It may be slow, so it is called only for layers that are needed."""

    description: Description
    payload: Callable[[int], Payload]


class NotInRegistryError(CordonError):
    pass


class NotYet(Exception):
    """Check mode lacks what an image comes from, perhaps only because the task that makes it ran in check mode too."""

    def __init__(self, what: str, source: str) -> None:
        super().__init__(f"There is no {what} yet. Check mode assumes that an earlier task makes it.")
        self.source = source
