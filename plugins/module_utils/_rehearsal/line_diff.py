"""Unified diffs in time that grows with the text. difflib's alone grows with its square, or worse."""

from __future__ import annotations

import bisect
import difflib
from collections import Counter
from typing import Iterator

_MAX_PAIRS = 40_000  # Of lines, in a stretch that difflib is left to compare.
_NO_NEWLINE = "\n\\ No newline at end of file\n"


def unified(old: list[str], new: list[str], old_name: str, new_name: str) -> str:
    """The lines have their ends."""
    lines = []
    for hunk in _Matcher(old, new).get_grouped_opcodes():
        lines.append(f"@@ -{_span(hunk[0][1], hunk[-1][2])} +{_span(hunk[0][3], hunk[-1][4])} @@\n")
        for kind, old_start, old_end, new_start, new_end in hunk:
            lines += [(" " if kind == "equal" else "-") + line for line in old[old_start:old_end]]
            lines += [f"+{line}" for line in new[new_start:new_end] if kind != "equal"]
    body = "".join(line if line.endswith("\n") else line + _NO_NEWLINE for line in lines)
    return body and f"--- {old_name}\n+++ {new_name}\n{body}"


def _span(start: int, end: int) -> str:
    if end - start == 1:
        return str(end)
    return f"{start + 1},{end - start}" if end > start else f"{start},0"


class _Matcher(difflib.SequenceMatcher):
    def __init__(self, old: list[str], new: list[str]) -> None:
        super().__init__()
        self._old, self._new = old, new

    def get_matching_blocks(self) -> list[difflib.Match]:
        old, new = self._old, self._new
        blocks: list[list[int]] = []
        for old_at, new_at in _pairs(old, new):
            if blocks and (blocks[-1][0] + blocks[-1][2], blocks[-1][1] + blocks[-1][2]) == (old_at, new_at):
                blocks[-1][2] += 1
            else:
                blocks.append([old_at, new_at, 1])
        return [difflib.Match(*each) for each in (*blocks, [len(old), len(new), 0])]


def _pairs(old: list[str], new: list[str]) -> Iterator[tuple[int, int]]:
    """The places of the lines that stay."""
    old_at = new_at = 0
    for old_end, new_end in (*_anchors(old, new), (len(old), len(new))):
        for old_within, new_within in _between(old[old_at:old_end], new[new_at:new_end]):
            yield old_at + old_within, new_at + new_within
        if old_end < len(old):
            yield old_end, new_end
        old_at, new_at = old_end + 1, new_end + 1


def _between(old: list[str], new: list[str]) -> list[tuple[int, int]]:
    shorter = min(len(old), len(new))
    head = next((at for at in range(shorter) if old[at] != new[at]), shorter)
    tail = next((at for at in range(shorter - head) if old[-1 - at] != new[-1 - at]), shorter - head)
    old_end, new_end = len(old) - tail, len(new) - tail
    pairs = [(at, at) for at in range(head)]
    if 1 < (old_end - head) * (new_end - head) <= _MAX_PAIRS:
        matcher = difflib.SequenceMatcher(None, old[head:old_end], new[head:new_end])
        pairs += [(head + a + at, head + b + at) for a, b, size in matcher.get_matching_blocks() for at in range(size)]
    return pairs + [(old_end + at, new_end + at) for at in range(tail)]


def _anchors(old: list[str], new: list[str]) -> list[tuple[int, int]]:
    """The longest run, in the same order on both sides, of the lines that each side has once."""
    in_old, in_new = Counter(old), Counter(new)
    places = {line: at for at, line in enumerate(new) if in_old[line] == in_new[line] == 1}
    unique = [(at, places[line]) for at, line in enumerate(old) if line in places]
    ends: list[int] = []  # For each length, the earliest place in `new` at which such a run ends.
    lengths = []
    for _, new_at in unique:
        length = bisect.bisect(ends, new_at)
        ends[length : length + 1] = [new_at]
        lengths.append(length)
    run: list[tuple[int, int]] = []
    for pair, length in zip(reversed(unique), reversed(lengths)):
        if length == len(ends) - 1 - len(run):
            run.append(pair)
    return run[::-1]
