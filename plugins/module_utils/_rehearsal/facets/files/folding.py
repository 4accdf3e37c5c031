"""Makes one line of many like changes, so that they hide nothing else."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ...shapes import Row

MAX_ROWS = 5000
_TREE = 10  # So many like changes make one line if their folder changed in the same way. A deleted folder always does.
_NEIGHBOURS = 50  # And so many in any one folder.


def fold(rows: list[Row]) -> None:
    """Give a `group` to rows that say the same of one folder, and have the same tasks and the same danger."""
    alike: dict[tuple[object, ...], dict[str, Row]] = {}
    for each in rows:
        how = each["summary"] if each["change"] == "changed" else ""
        alike.setdefault((each["change"], how, each["danger"], *each["tasks"]), {})[each["path"]] = each
    for members in alike.values():
        for folder, held in _gather(members).items():
            for each in held if len(held) > 1 else ():
                each["group"] = folder


def _gather(members: dict[str, Row]) -> dict[str, list[Row]]:
    """The rows of each line, by the path that it will name."""
    trees: dict[str, list[Row]] = {}
    for path, each in members.items():
        while (parent := os.path.dirname(path)) in members and parent != path:
            path = parent
        trees.setdefault(path, []).append(each)
    lines = {top: held for top, held in trees.items() if len(held) >= _TREE or held[0]["change"] == "deleted"}
    lines.update({each["path"]: [each] for top in trees.keys() - lines.keys() for each in trees[top]})
    for depth in range(max(path.count("/") for path in lines), 1, -1):
        below: dict[str, list[str]] = {}
        for path in (each for each in lines if each.count("/") >= depth):
            below.setdefault("/".join(path.split("/")[:depth]), []).append(path)
        for folder, paths in below.items():
            if len(paths) >= _NEIGHBOURS:
                lines[folder] = [*lines.pop(folder, []), *(each for path in paths for each in lines.pop(path))]
    return lines


def capped(rows: list[Row]) -> tuple[list[Row], int]:
    """At most MAX_ROWS, and how many were dropped. First the largest groups become one row each, with a `count`."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    kept = [each for each in rows if not (each.get("group") or each.get("counted_under"))]
    for each in (each for each in rows if each.get("group") or each.get("counted_under")):
        key = (each.get("group"), each.get("counted_under"), each["change"], each["danger"], *each["tasks"])
        groups.setdefault(key, []).append(each)
    excess = len(rows) - MAX_ROWS
    for held in sorted(groups.values(), key=len, reverse=True):
        if excess > 0 and len(held) > 1:
            top = os.path.commonpath([each["path"] for each in held])
            summary = held[0]["summary"] if all(each["summary"] == held[0]["summary"] for each in held) else ""
            kept.append({**held[0], "path": top, "name": top, "summary": summary, "count": len(held)})
            excess -= len(held) - 1
        else:
            kept += held
    kept.sort(key=lambda each: not each["danger"])
    return sorted(kept[:MAX_ROWS], key=lambda each: each["path"]), max(0, len(kept) - MAX_ROWS)
