"""The ID ranges of root's sandboxes.

A sandbox holds a range through a link to its folder, named in two places: in its store, which outlasts a reboot,
and under /run, which all of root's stores share. A link whose folder is gone holds nothing.
"""

from __future__ import annotations

import fcntl
import os
import zlib
from contextlib import contextmanager
from itertools import islice

from .._errors import CordonError
from . import subids
from .ids import RANGE_SIZE, IdMap, id_count
from .store import Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

    from .ids import IdRows

ACCOUNT = "cordon"
BUILT_IN_START, BUILT_IN_SIZE = 0x6000_0000, 4096 * RANGE_SIZE
_MAX_ROWS = 100  # The kernel takes a map only if it fits in a page.
_SHARED = "/run/cordon/ranges"
_GUEST = ".shared"  # Ends the name of a link to a sandbox that came to a range which was held already.


def slots() -> list[int]:
    """The first ID of each range that the pool has for users and for groups alike."""
    uid_ranges, gid_ranges = (subids.ranges_of(ACCOUNT, kind) for kind in ("uid", "gid"))
    if not uid_ranges and not gid_ranges:
        uid_ranges = gid_ranges = [(BUILT_IN_START, BUILT_IN_SIZE)]
    own = subids.owner_names(ACCOUNT)
    others = [entry for kind in ("uid", "gid") for entry in subids.read(kind) if entry.owner not in own]
    found: list[int] = []
    for start, end in sorted((max(a, b), min(a + m, b + n)) for a, m in uid_ranges for b, n in gid_ranges):
        nearby = [entry for entry in others if entry.overlaps(start, end - start)]
        first = max(start, found[-1] + RANGE_SIZE if found else RANGE_SIZE)
        free = list(range(first, end - RANGE_SIZE + 1, RANGE_SIZE))
        for entry in nearby:
            free = [slot for slot in free if not entry.overlaps(slot, RANGE_SIZE)]
        found += free
    return found


def allocate(store: Store, holder: str, reuse: bool, count: int = RANGE_SIZE, held: IdRows = ()) -> IdMap:
    """Give the sandbox in the folder `holder`, which must exist, ranges for `count` IDs with those that it has."""
    pool = slots()
    # Starting from a hash keeps this quick, and keeps separate stores apart when a reboot has emptied /run.
    after = sum(each <= held[-1][1] for each in pool) if held else zlib.crc32(os.fsencode(holder)) % (len(pool) or 1)
    others = pool[after:] + pool[:after]
    if held:
        others = [slot for slot in others if not _covers(IdMap(held, held), slot)]
    needed = -((id_count(held) - count) // RANGE_SIZE)
    with _locked():
        taken = list(islice((each for each in others if not _other_holders(store, each, holder)), needed))
        if len(taken) < needed and reuse:
            taken = sorted(others, key=lambda each: len(_other_holders(store, each, holder)))[:needed]
        rows = _extended(held, taken)
        if len(taken) < needed or len(rows) > _MAX_ROWS:
            lack = "and none is free" if needed == 1 else f"and {needed} more are not free, or lie too scattered"
            raise CordonError(
                f"The ID pool of the account {ACCOUNT!r} is exhausted: it has {len(pool)} range(s), {lack}.",
                "Remove a sandbox, enlarge the pool with cordon.linux.subid, or share a range with reuse_ids: true.",
            )
        for slot in taken:
            _link(store, slot, holder)
    return IdMap(rows, rows)


def _extended(rows: IdRows, added: list[int]) -> IdRows:
    for slot in added:
        if rows and rows[-1][1] + rows[-1][2] == slot:
            rows = (*rows[:-1], (*rows[-1][:2], rows[-1][2] + RANGE_SIZE))
        else:
            rows = (*rows, (id_count(rows), slot, RANGE_SIZE))
    return rows


def hold(store: Store, holder: str, id_map: IdMap, reuse: bool) -> None:
    """Hold whatever a given map covers of the pool: a map that the user chose, or a stored one after a reboot."""
    covered = [slot for slot in slots() if _covers(id_map, slot)]
    with _locked():
        for slot in covered:
            # Another sandbox that asked to share this range must not keep its first holder from starting again.
            is_renewal = any(os.path.lexists(f"{each}/{slot}/{_name(holder)}") for each in _registries(store))
            for name, other in _other_holders(store, slot, holder).items():
                if not reuse and not (is_renewal and name.endswith(_GUEST)):
                    raise CordonError(
                        f"The IDs from {slot} are held by the sandbox in {other}.",
                        "Choose other IDs, recreate one of the two, or share the range with reuse_ids: true.",
                    )
        for slot in covered:
            _link(store, slot, holder)


def release(store: Store, id_map: IdMap | None = None) -> None:
    """Drop the links of sandboxes that are gone: all of them, or those of one map."""
    with _locked():
        for registry in _registries(store):
            for slot in os.listdir(registry):
                if id_map and not _covers(id_map, int(slot)):
                    continue
                folder = os.path.join(registry, slot)
                for name in os.listdir(folder):
                    if not os.path.exists(os.path.join(folder, name)):
                        os.unlink(os.path.join(folder, name))
                if not os.listdir(folder):
                    os.rmdir(folder)


def keep_only(store: Store, holder: str, id_map: IdMap) -> None:
    """Let go of whatever a sandbox holds beyond this map."""
    with _locked():
        for registry in _registries(store):
            for slot in [each for each in os.listdir(registry) if not _covers(id_map, int(each))]:
                for link in [f"{registry}/{slot}/{name}" for name in os.listdir(f"{registry}/{slot}")]:
                    if os.readlink(link) == holder:
                        os.unlink(link)
    release(store)


def _covers(id_map: IdMap, slot: int) -> bool:
    return any(at - RANGE_SIZE < slot < at + count for _, at, count in id_map.uids + id_map.gids)


def _registries(store: Store) -> tuple[str, str]:
    return store.path("ranges"), _SHARED


def _other_holders(store: Store, slot: int, holder: str) -> dict[str, str]:
    folders = [folder for each in _registries(store) if os.path.isdir(folder := f"{each}/{slot}")]
    links = {name: os.readlink(f"{folder}/{name}") for folder in folders for name in os.listdir(folder)}
    return {name: target for name, target in links.items() if target != holder and os.path.isdir(target)}


def _name(holder: str) -> str:
    return f"{zlib.crc32(os.fsencode(holder)):08x}"


def _link(store: Store, slot: int, holder: str) -> None:
    is_first = os.path.lexists(store.path("ranges", str(slot), _name(holder))) or not _other_holders(
        store, slot, holder
    )
    name = _name(holder) + ("" if is_first else _GUEST)
    for registry in _registries(store):
        os.makedirs(f"{registry}/{slot}", 0o700, exist_ok=True)
        if not os.path.lexists(f"{registry}/{slot}/{name}"):
            os.symlink(holder, f"{registry}/{slot}/{name}")


@contextmanager
def _locked() -> Iterator[None]:
    os.makedirs(_SHARED, 0o700, exist_ok=True)
    fd = os.open(_SHARED, os.O_RDONLY)
    try:
        fcntl.flock(fd, fcntl.LOCK_EX)
        yield
    finally:
        os.close(fd)
