"""Mounts the node's folders that a sandbox was given."""

from __future__ import annotations

import os
import stat

from ..._errors import CordonError
from ..._store.store import Store
from ..spec.spec import Spec
from ..spec.values import Volume
from . import node_paths
from .identity import Identity
from .layout import Layout


def add(layout: Layout, store: Store, spec: Spec, identity: Identity, volumes: list[Volume]) -> tuple[list[str], bool]:
    """Return the node's paths that the sandbox can write, and whether it must be kept from making setuid files."""
    candidates = [os.path.realpath(each.src) for each in volumes if not each.read_only]
    writable, guard_setuid = [], False
    for volume in volumes:
        source = node_paths.resolve(store, volume.src, candidates)
        mode = os.stat(source).st_mode
        idmapped = layout.idmapped and (stat.S_ISDIR(mode) or stat.S_ISREG(mode))
        if identity.hides_owner:
            _check_open_to_others(volume, mode)
        if not volume.read_only:
            writable.append(source)
            if idmapped and not node_paths.is_shielded(source, candidates):
                idmapped = _can_guard_setuid(spec, source, mode)
                guard_setuid |= idmapped
                layout.warnings.append(_exposure_warning(source, idmapped))
        hide = node_paths.store_within(store, source)
        path = layout.share(source, volume.dst, volume.read_only, idmap="wanted" if idmapped else "", hide=hide)
        if "application" in spec.traits:
            layout.hold_reference(path)
    return writable, guard_setuid


def _can_guard_setuid(spec: Spec, source: str, mode: int) -> bool:
    """Through an idmapped mount, the sandbox's root writes as the node's root. Say whether that can be made safe.

    If it cannot, a folder that everyone may write to is mounted without the map, and any other is refused.
    """
    if spec.runtime != "runsc" and "CAP_SYS_ADMIN" not in spec.capabilities:
        node_paths.refuse_privileged_files(source)
        return True
    if mode & stat.S_IWOTH:
        return False
    raise CordonError(
        f"This sandbox could leave a setuid-root program in the volume {source!r}, for other users of the node to run.",
        node_paths.SHIELD_REMEDY,
        "exposed_volume",
    )


def _exposure_warning(source: str, idmapped: bool) -> str:
    effect = (
        "this sandbox cannot make setuid or setgid files, or set file capabilities, anywhere"
        if idmapped
        else "it is not idmapped, and the sandbox's files there belong to the sandbox's own IDs"
    )
    remedy = node_paths.SHIELD_REMEDY
    return f"Other users of the node can reach the volume {source!r}, so {effect}. To lift that: {remedy}"


def _check_open_to_others(volume: Volume, mode: int) -> None:
    needed = stat.S_IROTH | (0 if volume.read_only else stat.S_IWOTH) | (stat.S_IXOTH if stat.S_ISDIR(mode) else 0)
    if mode & needed != needed:
        raise CordonError(
            f"gVisor runs without your user ID, so it cannot {'read' if volume.read_only else 'write'} {volume.src!r}.",
            "Open that path to others (its parent folder can stay private), or set map_owner: true.",
        )
