"""What /etc/subuid and /etc/subgid hold: who has which IDs, what is wrong, and what is free."""

from __future__ import annotations

import grp
import pwd
import re
import shlex
from bisect import bisect_left
from typing import Iterator, NamedTuple, Sequence

from .._errors import CordonError
from .._store import files, ids, pool, subids
from .._store.store import Store
from .._store.subids import FILES, Entry

# Pairs of (start, size).
Ranges = Sequence[Sequence[int]]

BUILT_IN_POOL = (pool.BUILT_IN_START, pool.BUILT_IN_SIZE)
_MAX_FILE_SIZE = 16 << 20
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class UnreadableError(CordonError):
    """A file that is wrong as a whole. `script` is what GNU sed needs to mend it."""

    def __init__(self, path: str, flaw: str, *script: str) -> None:
        self.mend = "LC_ALL=C " + shlex.join(["sed", "-i", *script, path])
        super().__init__(f"{path} {flaw}.", f"As root, run: {self.mend}")


class Problem(NamedTuple):
    """Something wrong with `lines` of a file. `entries` are those lines, as far as they can be understood."""

    kind: str
    lines: tuple[int, ...]
    entries: tuple[Entry, ...]
    text: str
    malformed: bool = False


class RangeFile:
    """One of the two files. `kind` is "uid" or "gid"."""

    def __init__(self, kind: str, content: bytes) -> None:
        self.kind, self.path, self.content = kind, FILES[kind], content
        if b"\0" in content:
            raise UnreadableError(self.path, "holds NUL bytes, as UTF-16 does", r"s/[\x00\r\xfe\xff]//g")
        if subids.parse(b"\n".join(re.findall(rb"\r([^\r\n]+)", content)))[0]:
            flaw = "has lines that end in a carriage return alone, so the system reads them as one line"
            raise UnreadableError(self.path, flaw, "-zE", r"s/\r\n?/\n/g")
        self.lines = content.split(b"\n")
        entries, malformed = subids.parse(content)
        # To shadow's tools, a line with a stray mark or space belongs to some other user, who does not exist.
        self.entries = [each for each in entries if each.owner == each.owner.strip("\ufeff \t")]
        self.malformed = sorted({*malformed, *(each.line for each in set(entries) - set(self.entries))})
        # What malformed lines were meant to say. Their IDs are not free, since someone may yet mend them.
        self.intended = {
            number: entry._replace(line=number)
            for number in self.malformed
            for entry in subids.parse(b":".join(_tidy(self.lines[number - 1]).split(b":")[:3]))[0]
        }

    @classmethod
    def read(cls, kind: str) -> RangeFile:
        try:
            with open(FILES[kind], "rb") as stream:
                content = stream.read(_MAX_FILE_SIZE + 1)
        except FileNotFoundError:
            content = b""
        if len(content) > _MAX_FILE_SIZE:
            raise CordonError(f"{FILES[kind]} is larger than 16 MiB.", "Remove what does not belong in it.")
        return cls(kind, content)

    def ranges_of(self, names: set[str]) -> list[tuple[int, int]]:
        return [(entry.start, entry.size) for entry in self.entries if entry.owner in names]

    def claims(self) -> list[Entry]:
        return [*self.entries, *self.intended.values()]

    def cite(self, entry: Entry) -> str:
        return f"line {entry.line} ({entry.owner}:{entry.start}:{entry.size})"

    def problems(self, real: dict[int, str]) -> Iterator[Problem]:
        for number in self.malformed:
            meant = (self.intended[number],) if number in self.intended else ()
            text = f"{self.path} line {number} is malformed: {_flaw(self.lines[number - 1])}."
            yield Problem(self.kind, (number,), meant, text, malformed=True)
        furthest = None
        for entry in sorted(self.entries, key=lambda each: (each.start, each.line)):
            if furthest and entry.start < furthest.end and not _is_repeat(entry, furthest):
                first, second = sorted((furthest, entry), key=lambda each: each.line)
                text = f"{self.path} {self.cite(first)} overlaps {self.cite(second)}."
                yield Problem(self.kind, (first.line, second.line), (first, second), text)
            if not furthest or entry.end > furthest.end:
                furthest = entry
        ordered = sorted(real)
        for entry in self.entries:
            held = _first_within(ordered, entry)
            if held is not None:
                text = f"{self.path} {self.cite(entry)} holds {self.kind.upper()} {held}, which is {real[held]}'s own."
                yield Problem(self.kind, (entry.line,), (entry,), text)


def _tidy(line: bytes) -> bytes:
    return re.sub(rb"\s", b"", line.replace(_BYTE_ORDER_MARK, b"").partition(b"#")[0])


def _flaw(line: bytes) -> str:
    if line.startswith(_BYTE_ORDER_MARK):
        return "it starts with a byte-order mark"
    if b"\r" in line:
        return "it has a carriage return (a Windows line ending)"
    if re.search(rb"\s", line) and subids.parse(_tidy(line))[0]:
        return "it has stray spaces or a trailing comment"
    return "it is not owner:start:count, with IDs below 4294967295"


def _is_repeat(one: Entry, other: Entry) -> bool:
    return one[1:3] == other[1:3] and other.owner in subids.owner_names(one.owner)


def _first_within(ordered: list[int], entry: Entry) -> int | None:
    index = bisect_left(ordered, entry.start)
    return ordered[index] if index < len(ordered) and ordered[index] < entry.end else None


class Ledger:
    """Both files and the IDs of real accounts. `account` counts even where a directory service cannot be listed."""

    def __init__(self, account: pwd.struct_passwd | None = None) -> None:
        self.files = {kind: RangeFile.read(kind) for kind in FILES}
        users = [*pwd.getpwall(), *([account] if account else [])]
        self.real = {
            "uid": {user.pw_uid: user.pw_name for user in users},
            "gid": {**{user.pw_gid: user.pw_name for user in users}, **{g.gr_gid: g.gr_name for g in grp.getgrall()}},
        }

    def problems(self) -> list[Problem]:
        return [problem for kind, file in self.files.items() for problem in file.problems(self.real[kind])]

    def taken(self, except_by: set[str] | None = None) -> list[tuple[int, int, str]]:
        """Every (start, size, description) that is in use as a UID or as a GID."""
        taken = [(number, 1, f"{name}'s own ID {number}") for ids in self.real.values() for number, name in ids.items()]
        for file in self.files.values():
            others = [entry for entry in file.claims() if entry.owner not in (except_by or ())]
            taken += [(entry.start, entry.size, f"{file.path} {file.cite(entry)}") for entry in others]
        return taken

    def conflict(self, start: int, size: int, names: set[str]) -> str | None:
        """What keeps the owner with these names from having this range."""
        taken = self.taken(except_by=names) + _reserved_against(names)
        return next((what for first, count, what in taken if first < start + size and start < first + count), None)

    def find_free(self, size: int, names: set[str], also_taken: Ranges = ()) -> int:
        """The start of a range that nobody has in either file."""
        taken = sorted(self.taken() + _reserved_against(names) + [(first, count, "") for first, count in also_taken])
        lowest, highest = _bounds()
        # Root's sandboxes may already be running in the built-in pool, so that is the best place for theirs.
        if pool.ACCOUNT in names and _first_gap(taken, BUILT_IN_POOL[0], size) == BUILT_IN_POOL[0]:
            lowest, highest = BUILT_IN_POOL[0], 2**31 - 1
        start = _first_gap(taken, lowest, size)
        if start + size - 1 > min(highest, subids.ID_LIMIT - 1):
            raise CordonError(
                f"No {size} IDs in a row are free between {lowest} and {highest}.",
                "Ask for fewer, give a start, or raise SUB_UID_MAX and SUB_GID_MAX in /etc/login.defs.",
            )
        return start


def _first_gap(taken: Sequence[tuple[int, int, str]], start: int, size: int) -> int:
    for first, count, _ in taken:
        if first >= start + size:
            break
        start = max(start, first + count)
    return start


def _reserved_against(names: set[str]) -> list[tuple[int, int, str]]:
    return [] if pool.ACCOUNT in names else [(*BUILT_IN_POOL, "the built-in pool of root's sandboxes")]


def _bounds() -> tuple[int, int]:
    """Where /etc/login.defs wants subordinate IDs, with shadow's defaults."""
    try:
        with open("/etc/login.defs", errors="replace") as stream:
            settings = dict(re.findall(r'^\s*(SUB_[UG]ID_M(?:IN|AX))\s+"?(\d{1,10})\b', stream.read(), re.MULTILINE))
    except OSError:
        settings = {}
    return (
        max(int(settings.get(f"SUB_{kind}_MIN", 100000)) for kind in ("UID", "GID")),
        min(int(settings.get(f"SUB_{kind}_MAX", 600100000)) for kind in ("UID", "GID")),
    )


def relied_on(store: Store) -> dict[str, list[tuple[int, int]]]:
    """The (start, size) ranges, by kind, that own files in the caller's store. For an ordinary user, order matters."""
    if store.privileged:
        maps, own_rows = [record.get("ids") for record in store.sandbox_records()], 0
    else:
        has_files = store.names("layers") or store.names("sandboxes")
        maps, own_rows = [files.read_record(store.path("ids.json"))] if has_files else [], 1
    return {
        kind: [(start, size) for id_map in maps if id_map for _, start, size in id_map[f"{kind}s"][own_rows:]]
        for kind in FILES
    }


def continues(ranges: Ranges, earlier: Ranges) -> bool:
    """Whether an ordinary user with these ranges still sees each ID of the earlier ones under the same number."""
    return ids.extends(_as_rows(ranges), _as_rows(earlier))


def _as_rows(ranges: Ranges) -> ids.IdRows:
    rows: ids.IdRows = ()
    for start, size in dict.fromkeys(map(tuple, ranges)):
        rows += ((ids.id_count(rows), start, size),)
    return rows
