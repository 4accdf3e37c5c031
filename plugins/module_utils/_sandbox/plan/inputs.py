"""Everything that a plan is made from, besides the node itself."""

from __future__ import annotations

from ..._tuples import NamedTuple
from ..spec.spec import Spec
from .identity import Identity

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypedDict

    from ..._keeper.shapes import Oci

    class Image(TypedDict, total=False):
        """The image's record, as it was when the sandbox was made."""

        name: str
        id: str | None  # Check mode may not know it.
        layers: list[str]
        config: dict[str, Any]  # The image's own.
        contents: list[str]
        architecture: str
        flattened: bool


class Inputs(NamedTuple):
    name: str
    spec: Spec
    image: Image
    seccomp: Oci | None
    identity: Identity
    folder: str  # Holds upper and work, and the keeper's files.
    one_shot: bool = False
    timeout: float | None = None
