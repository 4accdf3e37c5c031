"""Who a sandbox's users are on the node.

There are two user namespaces. The keeper's runtime is root of the outer one. The sandbox has an inner one, so its
capabilities give it no hold on the mounts, the processes or the clocks of the outer.
"""

from __future__ import annotations

import os

from ..._errors import CordonError
from ..._store import ids, pool
from ..._store.ids import IdMap
from ..._store.store import Store
from ..._tuples import NamedTuple
from ..spec.spec import Spec

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._store.ids import IdRows

_RANGE_REMEDY = "Give the user one with cordon.linux.subid or the role cordon.linux.host."


class Identity(NamedTuple):
    outer: IdMap  # From the outer namespace to the node.
    inner: IdMap  # From the sandbox to the outer namespace.
    disk: IdMap  # From an image's IDs to the owners of the sandbox's files, as the keeper sees them.
    user: str = ""  # The IDs that the node's user has inside, for a sandbox that runs as that user.

    @property
    def owner(self) -> list[int]:
        """The sandbox's root, as the keeper sees it."""
        return root_of(self.disk)

    @property
    def ping_groups(self) -> str:
        """The GIDs that may ping. The kernel wants the two ends of the range in order on the node as well."""
        last = max(inside + count - 1 for inside, _, count in self.inner.gids)
        low, high = (_outside(self.outer.gids, _outside(self.inner.gids, each)) for each in (0, last))
        return f"0 {last if low <= high else 0}"

    @property
    def hides_owner(self) -> bool:
        """Whether the ordinary user who owns the store, and so the layers' root, has no ID inside."""
        return all(outside for _, outside, _ in self.inner.uids)


def _outside(rows: IdRows, number: int) -> int:
    return next(outside + number - inside for inside, outside, count in rows if inside <= number < inside + count)


def root_of(id_map: IdMap) -> list[int]:
    return [next(outside for inside, outside, _ in rows if inside == 0) for rows in id_map]


def choose(store: Store, spec: Spec, folder: str, earlier: IdMap | None) -> Identity:
    """For root, this takes or renews the hold of the sandbox in `folder` on its IDs."""
    if not store.privileged:
        chosen = for_user(store.id_map(), spec)
        if (available := min(map(ids.id_count, chosen.inner))) < spec.id_count:
            raise CordonError(
                f"id_count is {spec.id_count}, and this sandbox can have only {available} of your IDs.",
                f"As root, give the user a subordinate range of {spec.id_count} IDs with cordon.linux.subid.",
            )
        return chosen
    outer = IdMap(spec.uid_map, spec.gid_map) if spec.uid_map else earlier
    if outer:
        pool.hold(store, folder, outer, spec.reuse_ids)
    if not outer or ids.id_count(outer.uids) < spec.id_count:
        outer = pool.allocate(store, folder, spec.reuse_ids, spec.id_count or 1, outer.uids if outer else ())
    return for_root(outer)


def for_root(outer: IdMap) -> Identity:
    return Identity(outer, IdMap(*map(_unchanged, outer)), outer)


def for_user(outer: IdMap, spec: Spec) -> Identity:
    if spec.uid_map:
        raise CordonError("Only root can choose uid_map and gid_map.", "Remove them, or use become.")
    same = IdMap(*map(_unchanged, outer))
    if outer.is_single:
        if "many_users" in spec.traits and spec.runtime != "runsc":
            raise CordonError(
                f"UID {os.geteuid()} has no range in /etc/subuid and /etc/subgid, which this profile needs.",
                _RANGE_REMEDY,
            )
        return Identity(outer, same, same)
    if spec.runtime == "runsc" and not spec.map_owner:
        hidden = IdMap(*map(_without_owner, same))
        return Identity(outer, hidden, hidden)
    if "application" in spec.traits:
        own = IdMap(_as_oneself(same.uids, os.geteuid()), _as_oneself(same.gids, os.getegid()))
        return Identity(outer, own, same, f"{os.geteuid()}:{os.getegid()}")
    return Identity(outer, same, same)


def _unchanged(rows: IdRows) -> IdRows:
    return tuple((inside, inside, count) for inside, _, count in rows)


def _without_owner(rows: IdRows) -> IdRows:
    """Make root the last of the first 65,536 subordinate IDs, so that the owner, who is 0, is left out."""
    root = min(ids.id_count(rows) - 1, ids.RANGE_SIZE)
    kept = [(first, first, min(count, root - first)) for first, _, count in rows[1:] if first < root]
    return ((0, root, 1), *kept)


def _as_oneself(rows: IdRows, own_id: int) -> IdRows:
    """Give the owner their own number inside. runc needs a root as well, so the IDs below are subordinate ones."""
    return ((0, 1, min(own_id, rows[1][2])), (own_id, 0, 1)) if own_id else rows
