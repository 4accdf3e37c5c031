"""The shape of the files in a sandbox's folder. Import this only under TYPE_CHECKING."""

from __future__ import annotations

from typing import TypedDict

from ..._images.healthcheck import Check
from ..._keeper.shapes import Oci, Owner
from ..plan.inputs import Image
from ..spec.options import Options
from ..spec.spec import StoredSpec
from ..spec.upkeep import Upkeep


class StoredIds(TypedDict):
    uids: list[list[int]]
    gids: list[list[int]]


class _Settled(TypedDict, total=False):
    """What only making or running the sandbox decides."""

    ids: StoredIds
    earlier_owner: Owner  # Of the root's files, while they are being given to another.
    run_by: str  # The process that a one-shot run belongs to.


class Record(_Settled):
    """sandbox.json. There, the settings of `upkeep` stand beside the other keys."""

    name: str
    options: Options
    spec: StoredSpec
    image: Image
    seccomp: Oci | None
    upkeep: Upkeep
    created: float


class Snapshot(TypedDict):
    """snapshots/NAME/snapshot.json"""

    name: str
    created: float
    size: int
    owner: Owner  # Of the root's files.


class _SinceHealthChecks(TypedDict, total=False):
    health_check: Check | None  # The one that the keeper runs. A keeper whose start lacks this key cannot run any.


class Start(_SinceHealthChecks):
    """run.json"""

    keeper: str
    pid: int
    runtime: str
    library: str | None
    at: float
    watched: bool
    reboots: int  # The keeper counts these, and renews `pid`.
