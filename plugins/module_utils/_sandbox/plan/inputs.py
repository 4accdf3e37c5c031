"""Everything that a plan is made from, besides the node itself."""

from __future__ import annotations

from ..._tuples import NamedTuple
from ..spec.spec import Spec
from .identity import Identity

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Inputs(NamedTuple):
    name: str
    spec: Spec
    image: dict[str, Any]
    seccomp: dict[str, Any] | None
    identity: Identity
    folder: str  # Holds upper and work, and the keeper's files.
    one_shot: bool = False
