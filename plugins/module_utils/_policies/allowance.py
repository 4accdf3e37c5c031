"""Finds the narrowest entry for `allow` that would have permitted a denied call."""

from __future__ import annotations

from . import calls

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Sequence

    from .rules import Json

# The built-in policies limit the first argument of these, and to allow them outright would lift that limit.
_LIMITED = ("personality", "socket", "unshare")


def entry_for(call: str, arguments: Sequence[int], examined: set[int]) -> str | Json:
    """`examined` has the positions of the arguments that the denial depended on."""
    for group, uses in calls.GROUP_USES.items():
        if any(call == name and arguments[index] & mask == value for name, index, mask, value in uses):
            return group
    positions = sorted(examined | ({0} if call in _LIMITED else set()))
    if not positions:
        return call
    return {"names": [call], "args": [{"index": index, "value": arguments[index]} for index in positions]}
