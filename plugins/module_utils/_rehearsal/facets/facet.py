"""What every facet does."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Dict, Iterator

if TYPE_CHECKING:
    from ..machines import Clone, Machine
    from ..shapes import Aspects, Row

Reading = Dict[str, str]
HIDDEN = "not shown, because a task with no_log or diff: false wrote it"


class Facet:
    key = ""  # In the report.
    kept_in: tuple[str, ...] = ()  # How its files' paths begin, if it is kept in files and not by the running system.

    def read(self, machine: Machine) -> Reading:
        """Raise CordonError if it cannot be told. An empty reading means that there is nothing."""
        raise NotImplementedError

    def copy(self, node: Machine, clone: Clone) -> None:
        """Put the node's state into a clone that has just booted, unless its first process has done that."""

    def as_booted(self, clone: Clone) -> Reading | None:
        """The first reading of a clone that release 0.3.0 made, where that can still be told."""
        return None

    def aspects(self, key: str, reading: Reading) -> Aspects:
        """What of one key must be the same on the node after a real run as it was in the clone."""
        return {"state": "there", "value": reading[key]} if key in reading else {"state": "absent"}

    def compare(self, before: Reading, after: Reading, node: Machine) -> Iterator[tuple[str, Row]]:
        """The rows, each with the key whose tasks are behind it."""
        for key in sorted({*before, *after}):
            if before.get(key) != after.get(key):
                yield from ((key, each) for each in self.rows(key, before.get(key), after.get(key), node))

    def rows(self, key: str, before: str | None, after: str | None, node: Machine) -> Iterator[Row]:
        change = "added" if before is None else "removed" if after is None else "changed"
        summary = " -> ".join(each for each in (before, after) if each)
        yield row(change, key, summary, "it is gone" if after is None else "", before=before, after=after)


def row(change: str, name: str, summary: str = "", danger: str = "", **own: Any) -> Row:
    return {"change": change, "name": name, "summary": summary, "danger": danger, "tasks": [], **own}


def conceal(secret: Row) -> None:
    """Leave only what changed, and not how."""
    blanks: Row = {"before": "", "after": "", "diff": "", "details": []}
    secret.update({key: blank for key, blank in blanks.items() if secret.get(key)}, summary=HIDDEN)
