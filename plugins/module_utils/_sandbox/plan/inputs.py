"""Everything that a plan is made from, besides the node itself."""

from __future__ import annotations

from ..._tuples import NamedTuple
from ..spec.spec import Spec
from .identity import Identity

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypedDict

    from ..._keeper.shapes import NodeMount, Oci

    class Image(TypedDict, total=False):
        """The image's record, as it was when the sandbox was made."""

        name: str
        id: str | None  # Check mode may not know it.
        layers: list[str]
        config: dict[str, Any]  # The image's own.
        contents: list[str]
        architecture: str
        flattened: bool

    class Clone(TypedDict):
        """The node itself, in the place of an image."""

        mounts: list[NodeMount]
        program: dict[str, str]  # The files of the folder that `command` runs from.
        command: list[str]  # The first process. Where the node has systemd, it is to execute that.
        login: dict[str, str]  # Its lines for passwd and group, if the node has them from a directory such as LDAP.
        boots: bool
        lifetime: float


class Inputs(NamedTuple):
    name: str
    spec: Spec
    image: Image
    seccomp: Oci | None
    identity: Identity
    folder: str  # Holds upper and work, and the keeper's files.
    one_shot: bool = False
    timeout: float | None = None
    clone: Clone | None = None
