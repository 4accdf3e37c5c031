"""Everything that a plan is made from, besides the node itself."""

from __future__ import annotations

from ..._tuples import NamedTuple
from ..spec.spec import Spec
from .identity import Identity

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, TypedDict

    from ..._keeper.shapes import Boot, Oci
    from .layout import Layout

    class Image(TypedDict, total=False):
        """The image's record, as it was when the sandbox was made."""

        name: str
        id: str | None  # Check mode may not know it.
        layers: list[str]
        config: dict[str, Any]  # The image's own.
        contents: list[str]
        architecture: str
        flattened: bool
        whole_config: bool


class Given(NamedTuple):
    """Parts of a plan that no option describes. The defaults are an ordinary sandbox's."""

    add_root: Callable[[Layout, str], None] | None = None  # In the image's place. It is told where writes may go.
    first_command: tuple[list[str], Boot | None] | None = None
    first_user: str = ""
    process: tuple[tuple[str, object], ...] = ()  # More of the OCI configuration's "process".
    accounts: tuple[tuple[str, str], ...] = ()  # More lines for passwd and group.
    router_rules: str = ""  # More tables for the router's firewall.
    router_names: str | None = None  # More names for its resolver, as in /etc/hosts.
    shows_as_container: bool = True
    background: bool = False
    lifetime: float | None = None


class Inputs(NamedTuple):
    name: str
    spec: Spec
    image: Image
    seccomp: Oci | None
    identity: Identity
    folder: str  # Holds upper and work, and the keeper's files.
    one_shot: bool = False
    timeout: float | None = None
    given: Given = Given()
