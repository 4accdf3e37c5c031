"""Working out a user's subordinate ranges, and the files that give them."""

from __future__ import annotations

import pwd
from typing import Dict, List, Tuple

from .._errors import CordonError
from .._store import ids, pool, subids
from .._store.store import Store
from .._store.subids import FILES
from . import accounts, ranges
from .ranges import Ledger, RangeFile

# A user's (start, size) ranges in each file, by kind.
Holdings = Dict[str, List[Tuple[int, int]]]


def held(ledger: Ledger, names: set[str]) -> Holdings:
    for file in ledger.files.values():
        for problem in file.problems({}):
            if problem.malformed and any(entry.owner in names for entry in problem.entries):
                raise CordonError(
                    problem.text, "That line is this user's, so correct it first. cordon.linux.preflight shows how."
                )
    return {kind: list(dict.fromkeys(file.ranges_of(names))) for kind, file in ledger.files.items()}


def total(owned: list[tuple[int, int]]) -> int:
    return sum(size for _, size in owned)


def plan(ledger: Ledger, names: set[str], start: int | None, count: int | None) -> Holdings:
    """The ranges that give `count` IDs (by default, what there is and at least one range's worth) from `start`."""
    current = held(ledger, names)
    sizes = {kind: count or max(ids.RANGE_SIZE, total(current[kind])) for kind in FILES}
    if start is not None:
        return {kind: _exactly(ledger, names, current[kind], start, max(sizes.values())) for kind in FILES}
    wanted = {}
    for kind, other in (("uid", "gid"), ("gid", "uid")):
        # Copying the other file also completes a run that was cut short between the two.
        copyable = current[other][: len(current[kind])] == current[kind] and not any(
            ledger.conflict(*each, names) for each in current[other]
        )
        owned = current[other] if copyable and total(current[kind]) < sizes[kind] else current[kind]
        wanted[kind] = _resized(ledger, names, owned, sizes[kind])
    missing = {kind: sizes[kind] - total(wanted[kind]) for kind in FILES if total(wanted[kind]) < sizes[kind]}
    if missing:
        grown = [each for owned in wanted.values() for each in owned]
        free = ledger.find_free(max(missing.values()), names, also_taken=grown)
        for kind, size in missing.items():
            wanted[kind].append((free, size))
    return wanted


def _exactly(
    ledger: Ledger, names: set[str], owned: list[tuple[int, int]], start: int, size: int
) -> list[tuple[int, int]]:
    if owned and owned[0][0] == start and total(owned) == size:
        return owned
    if start + size > subids.ID_LIMIT:
        raise CordonError(f"The range {start}:{size} passes the highest ID.", "Lower start or count.")
    if conflict := ledger.conflict(start, size, names):
        raise CordonError(f"The range {start}:{size} overlaps {conflict}.", "Choose another start, or leave it out.")
    return [(start, size)]


def _resized(ledger: Ledger, names: set[str], owned: list[tuple[int, int]], count: int) -> list[tuple[int, int]]:
    """Cut IDs from the end, or add them there if those are free, so that the others keep their meaning."""
    kept: list[tuple[int, int]] = []
    for start, size in owned:
        if total(kept) < count:
            kept.append((start, min(size, count - total(kept))))
    if kept and (more := count - total(kept)):
        start, size = kept[-1]
        end = start + size
        reaches_own = any(end <= first < end + more for first, _ in kept)
        if end + more <= subids.ID_LIMIT and not reaches_own and not ledger.conflict(end, more, names):
            kept[-1] = (start, size + more)
    return kept


def rewritten(file: RangeFile, names: set[str], owner: str, wanted: list[tuple[int, int]]) -> bytes:
    """The file with the user's lines changed in place, and every other byte as it was."""
    if list(dict.fromkeys(file.ranges_of(names))) == wanted:
        return file.content
    own = {entry.line: entry for entry in file.entries if entry.owner in names}
    pending, lines = list(wanted), []
    for number, line in enumerate(file.lines, 1):
        if number not in own:
            lines.append(line)
        elif pending:
            entry, new = own[number], pending.pop(0)
            lines.append(line if new == (entry.start, entry.size) else _line(entry.owner, *new))
        elif number == len(file.lines):
            lines.append(b"")
    content = b"\n".join(lines)
    if pending and content and not content.endswith(b"\n"):
        content += b"\n"
    return content + b"".join(_line(owner, *each) + b"\n" for each in pending)


def _line(owner: str, start: int, size: int) -> bytes:
    return f"{owner}:{start}:{size}".encode(errors="surrogateescape")


def protect_stores(account: pwd.struct_passwd, state_dir: str | None, current: Holdings, wanted: Holdings) -> None:
    """Refuse a change that takes away IDs which own stored files."""
    is_pool = account.pw_name == pool.ACCOUNT
    keeps = _covers if is_pool else ranges.continues
    if all(keeps(wanted[kind], current[kind]) for kind in FILES):
        return
    store_owner = accounts.look_up(0) if is_pool else account

    def read_stores() -> dict[str, Holdings]:
        stores = [Store(path) for path in {None, state_dir}]
        return {store.root: ranges.relied_on(store) for store in stores}

    # As the owner, so that root never follows a link in a user's home.
    for root, needed in accounts.call_as(store_owner, read_stores).items():
        for kind in FILES:
            at_stake = [each for each in needed[kind] if _covers(current[kind], [each])] if is_pool else needed[kind]
            if not keeps(wanted[kind], at_stake):
                listed = ", ".join(f"{start}:{size}" for start, size in at_stake[:5])
                raise CordonError(
                    f"Files in {root} depend on {account.pw_name}'s IDs {listed} in {FILES[kind]}.",
                    "Keep those IDs, or first remove that store's sandboxes and images.",
                )


def _covers(owned: ranges.Ranges, needed: ranges.Ranges) -> bool:
    return all(
        any(first <= start and start + size <= first + count for first, count in owned) for start, size in needed
    )
