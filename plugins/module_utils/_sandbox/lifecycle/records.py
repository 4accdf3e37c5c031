"""A sandbox's record: making one from options, and making a plan from one."""

from __future__ import annotations

import os
import time

from ..._errors import CordonError
from ..._images import catalog as images
from ..._policies import catalog as policies
from ..._policies.oci import to_oci
from ..._store.store import Store
from ..plan import identity, node_paths, plan
from ..plan.inputs import Inputs
from ..spec import spec
from .stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable


def draft(
    sandbox: StoredSandbox,
    options: dict[str, Any],
    image: dict[str, Any] | None = None,
    assumptions: list[str] | None = None,
) -> dict[str, Any]:
    """The record that these options ask for, less what only making the sandbox decides. This changes nothing.

    Check mode passes `assumptions`. A missing image or policy is then noted there, since the task that deploys it
    may have run in check mode too.
    """

    def find(resolve: Callable[[Store, str], dict[str, Any]], name: str) -> dict[str, Any] | None:
        try:
            return resolve(sandbox.store, name)
        except CordonError as error:
            if assumptions is None:
                raise
            assumptions.append(f"{error.cause} Check mode assumes that an earlier task deploys it.")
            return None

    wanted = spec_of(sandbox, options)
    image = image or find(images.resolve, wanted.image) or {"name": wanted.image, "id": None, "layers": []}
    policy = None if wanted.seccomp == policies.UNCONFINED else find(policies.resolve, wanted.seccomp)
    return {
        "name": sandbox.name,
        "options": options,
        "spec": wanted.as_data(),
        "image": image,
        "seccomp": to_oci(policy, list(wanted.capabilities)) if policy else None,
        "labels": {},
        "autostart": False,
        "restart_policy": "never",
        "created": time.time(),
    }


def spec_of(sandbox: StoredSandbox, options: dict[str, Any]) -> spec.Spec:
    return spec.build(None if sandbox.is_one_shot else sandbox.name, options)


def prepare(sandbox: StoredSandbox, record: dict[str, Any]) -> plan.Plan:
    """Plan the sandbox's start, and complete the record with its IDs."""
    wanted = spec_of(sandbox, record["options"])
    make_folders(sandbox)
    earlier = identity.stored_map(record) if "ids" in record else None
    chosen = identity.choose(sandbox.store, wanted, sandbox.folder, earlier)
    if wanted.app_id:
        from ..plan import application

        application.make_data_folder(sandbox.store, wanted)
    inputs = Inputs(
        sandbox.name, wanted, record["image"], record["seccomp"], chosen, sandbox.folder, sandbox.is_one_shot
    )
    planned = plan.build(sandbox.store, inputs)
    if earlier and earlier != chosen.disk and not sandbox.store.privileged:
        record.setdefault("earlier_owner", identity.root_of(earlier))
    record["ids"] = {kind: [list(row) for row in rows] for kind, rows in chosen.disk._asdict().items()}
    node_paths.note_writable(sandbox.store, planned.writable)
    return planned


def make_folders(sandbox: StoredSandbox) -> None:
    for folder in (sandbox.folder, sandbox.path("upper"), sandbox.path("work")):
        os.makedirs(folder, 0o700, exist_ok=True)
