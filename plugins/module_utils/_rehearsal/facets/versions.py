"""The order of packages' versions. It is dpkg's, and rpm's differs only in how it ranks punctuation."""

from __future__ import annotations

import itertools
import re


def is_older(version: str, other: str) -> bool:
    for ours, theirs in zip(_parts(version), _parts(other)):
        for one, another in itertools.zip_longest(_runs(ours), _runs(theirs), fillvalue=((0,), 0)):
            if one != another:
                return one < another
    return False


def _parts(version: str) -> tuple[str, str, str]:
    epoch, colon, rest = version.partition(":")
    epoch, rest = (epoch, rest) if colon else ("0", version)
    upstream, hyphen, revision = rest.rpartition("-")
    return (epoch, upstream, revision) if hyphen else (epoch, rest, "")


def _runs(part: str) -> list[tuple[tuple[int, ...], int]]:
    return [((*map(_rank, text), 0), int(digits[:100] or 0)) for text, digits in re.findall(r"([^0-9]*)([0-9]*)", part)]


def _rank(character: str) -> int:
    """A tilde comes even before the end, and letters before other signs."""
    return -1 if character == "~" else ord(character) if character.isalpha() else ord(character) + 256
