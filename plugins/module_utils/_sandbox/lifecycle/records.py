"""A sandbox's record: making one from options, and making a plan from one."""

from __future__ import annotations

import os
import time

from ..._errors import CordonError
from ..._images import catalog as images
from ..._policies import builtin
from ..._policies import catalog as policies
from ..._policies.oci import to_oci
from ..._store.ids import IdMap
from ..._store.store import Store
from ..plan import clone, identity, node_paths, plan
from ..plan.inputs import Inputs
from ..spec import spec
from ..spec.options import CLONE
from ..spec.upkeep import Upkeep
from .stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from ..plan.inputs import Image
    from ..spec.options import Options
    from .shapes import Record


def draft(
    sandbox: StoredSandbox, options: Options, image: Image | None = None, assumptions: list[str] | None = None
) -> Record:
    """The record that these options ask for, less what only making the sandbox decides. This changes nothing.

    Check mode passes `assumptions`. A missing image or policy is then noted there, since the task that deploys it
    may have run in check mode too.
    """

    def find(resolve: Callable[[Store, str], Any], name: str) -> Any:
        try:
            return resolve(sandbox.store, name)
        except CordonError as error:
            if assumptions is None:
                raise
            assumptions.append(f"{error.cause} Check mode assumes that an earlier task deploys it.")
            return None

    wanted = spec_of(sandbox, options)
    found: Image | None = image or find(images.resolve, wanted.image)
    policy = None if wanted.seccomp == policies.UNCONFINED else find(policies.resolve, wanted.seccomp)
    if wanted.networks:
        from ..._networks import catalog as networks
        from ..plan import networking

        if None not in [find(networks.resolve, each.name) for each in wanted.networks]:
            networking.check(sandbox.store, sandbox.name, wanted)
    return {
        "name": sandbox.name,
        "options": options,
        "spec": wanted.as_data(),
        "image": found or {"name": wanted.image, "id": None, "layers": []},
        "seccomp": to_oci(policy, list(wanted.capabilities)) if policy else None,
        "upkeep": Upkeep(),
        "created": time.time(),
    }


def spec_of(sandbox: StoredSandbox, options: Options) -> spec.Spec:
    return spec.build(None if sandbox.is_one_shot else sandbox.name, options)


def as_of_today(sandbox: StoredSandbox, record: Record) -> Record:
    """The record that this release makes of the same options. It may have corrected a default or a built-in policy."""
    wanted, seccomp = spec_of(sandbox, record["options"]), record["seccomp"]
    if wanted.seccomp in builtin.NAMES:
        seccomp = to_oci(builtin.policy(wanted.seccomp), list(wanted.capabilities))
    return {**record, "spec": wanted.as_data(), "seccomp": seccomp}


def prepare(sandbox: StoredSandbox, record: Record, timeout: float | None = None) -> plan.Plan:
    """Plan the sandbox's start, and complete the record with its IDs."""
    wanted = spec_of(sandbox, record["options"])
    make_folders(sandbox.folder)
    earlier = stored_map(record)
    chosen = identity.choose(sandbox.store, wanted, sandbox.folder, earlier)
    if wanted.app_id:
        from ..plan import application

        application.make_data_folder(sandbox.store, wanted)
    inputs = Inputs(
        sandbox.name,
        wanted,
        record["image"],
        record["seccomp"],
        chosen,
        sandbox.folder,
        sandbox.is_one_shot,
        timeout,
        clone.given_by(record["options"].get(CLONE)),
    )
    planned = plan.build(sandbox.store, inputs)
    if earlier and earlier != chosen.disk and not sandbox.store.privileged:
        record.setdefault("earlier_owner", identity.root_of(earlier))
    record["ids"] = {"uids": list(map(list, chosen.disk.uids)), "gids": list(map(list, chosen.disk.gids))}
    node_paths.note_writable(sandbox.store, planned.writable)
    return planned


def stored_map(record: Record) -> IdMap | None:
    """From the sandbox's IDs to those on disk, once it has any."""
    if "ids" not in record:
        return None
    uids, gids = (
        tuple((a, b, count) for a, b, count in rows) for rows in (record["ids"]["uids"], record["ids"]["gids"])
    )
    return IdMap(uids, gids)


def inherit_ids(record: Record, source: Record) -> None:
    if "ids" in source:
        record["ids"] = source["ids"]
    if "earlier_owner" in source:
        record["earlier_owner"] = source["earlier_owner"]


def make_folders(top: str) -> None:
    for folder in (top, f"{top}/upper", f"{top}/work"):
        os.makedirs(folder, 0o700, exist_ok=True)
