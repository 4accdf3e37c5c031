"""The IDs that own an ordinary user's stored files.

Root's store holds files under their own IDs and shifts them with idmapped mounts. An ordinary user's store
holds them as seen through one map: 0 is the user, and 1 onwards are the user's subordinate IDs.
"""

from __future__ import annotations

import os

from .._errors import CordonError
from .._tuples import NamedTuple
from . import subids

TYPE_CHECKING = False
if TYPE_CHECKING:
    IdRows = tuple[tuple[int, int, int], ...]

RANGE_SIZE = 65536


class IdMap(NamedTuple):
    """Rows of (first ID inside, first ID outside, count)."""

    uids: IdRows
    gids: IdRows

    @property
    def is_single(self) -> bool:
        return id_count(self.uids) == 1 or id_count(self.gids) == 1


def id_count(rows: IdRows) -> int:
    return sum(count for _, _, count in rows)


def single_map() -> IdMap:
    return IdMap(((0, os.geteuid(), 1),), ((0, os.getegid(), 1),))


def user_map() -> IdMap:
    """The map that the calling user may set up today. Without ranges in both files, it holds the user alone."""
    user = os.geteuid()
    uid_ranges, gid_ranges = subids.ranges_of(user, "uid"), subids.ranges_of(user, "gid")
    if not (uid_ranges and gid_ranges):
        return single_map()
    return IdMap(_rows(os.geteuid(), uid_ranges, "uid"), _rows(os.getegid(), gid_ranges, "gid"))


def _rows(own_id: int, ranges: list[tuple[int, int]], kind: str) -> IdRows:
    rows = [(0, own_id, 1)]
    for start, size in dict.fromkeys(ranges):
        if any(start < outside + count and outside < start + size for _, outside, count in rows):
            raise CordonError(
                f"Your range {start}:{size} in {subids.FILES[kind]} holds your own ID or overlaps another of yours.",
                "Run cordon.linux.preflight on this node to see the lines and what mends them.",
            )
        rows.append((id_count(tuple(rows)), start, size))
    return tuple(rows)


def extends(current: IdRows, earlier: IdRows) -> bool:
    """Whether every ID that the earlier map had still means the same under the current one."""
    return all(
        any(
            first <= inside and inside + count <= first + size and outside - inside == start - first
            for first, start, size in current
        )
        for inside, outside, count in earlier
    )
