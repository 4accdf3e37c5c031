"""The patterns by which users name paths."""

from __future__ import annotations

import fnmatch


def matches(path: str, patterns: list[str]) -> bool:
    """A pattern also covers all that is below it."""
    return any(
        fnmatch.fnmatchcase(path, each) or fnmatch.fnmatchcase(path, f"{each.rstrip('/')}/*") for each in patterns
    )
