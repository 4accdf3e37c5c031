"""What the controller and a node tell each other about a rehearsal. Import this only under TYPE_CHECKING."""

from __future__ import annotations

from typing import Any, Dict, Literal, TypedDict


class RunInfo(TypedDict):
    """One run of a playbook. A clone keeps this, so that a report from another controller can name it."""

    id: str
    playbooks: list[str]
    arguments: list[str]
    started: str
    has_vault: bool


class Member(TypedDict):
    """A host of the inventory, or one that the play has named since."""

    host: str
    names: list[str]  # Any of these may be an address.
    in_run: bool


class Order(TypedDict):
    """The clone that a task needs."""

    host: str
    run: RunInfo
    keep_earlier: bool
    login: str  # Empty if only the node knows who logged in.
    outbound: list[str]
    package_sources: bool
    start: list[str]
    limits: dict[str, str]
    lifetime: float
    fleet: list[Member]  # Empty if the clone has been told of them all.
    is_wired: bool  # Whether its packets will be carried to the other clones.


class Task(TypedDict):
    id: str
    name: str
    action: str  # Without its collection.
    secret: bool  # What it writes is never shown.
    detached: bool  # Its command goes on after the task has ended.


class Said(TypedDict, total=False):
    """What a task said of itself."""

    changed: bool
    failed: bool


class Period(TypedDict):
    """An entry of the journal."""

    tasks: list[Task]  # Those that were running, which is usually one.
    said: dict[str, Said]
    written: dict[str, list[str]] | None  # As watcher.py gives it. None if that is not known.
    keys: dict[str, list[str]]  # For each facet, the keys of its reading that changed.
    secret_lines: list[str] | None  # Digests. None if there were too many.


class View(TypedDict):
    """What a report is to show. The lists hold patterns of paths."""

    show_private: bool
    show: list[str]
    hide: list[str]
    ignore: list[str]
    said: dict[str, Said]  # By each task's ID, where the controller knows better than the node.


class Request(TypedDict, total=False):
    do: Literal["identify", "begin", "wake", "end", "compare", "remove", "inspect"]
    order: Order  # To begin.
    task: Task
    clone: str  # To wake and to end.
    units: list[str]
    task_id: str
    said: Said
    host: str  # To compare and remove.
    run: str
    view: View
    nonce: str  # Of a plan that is being saved or applied.
    things: list[list[str]]  # To inspect: a facet and a key for each, and facets with all their keys.
    whole: list[str]


class Birth(TypedDict):
    """rehearsal.json, in the clone's folder."""

    runs: list[RunInfo]  # More than one if later runs went on in it.
    created: float
    ready: float
    left_out: dict[str, str]
    warnings: list[str]
    sysctls: dict[str, str]  # The node-wide ones that the clone's own boot wrote.


class Note(TypedDict, total=False):
    kind: str
    detail: str
    unsure: bool  # Whether a change may have gone unseen.


# One change. Every row has `change`, `name`, `summary`, `tasks` and `danger`, and a facet adds keys of its own. With
# `diff` it has a unified diff. Rows with one `group` make one line, and one with `counted_under` makes none.
Row = Dict[str, Any]
Aspects = Dict[str, str]  # The state of one thing, such as a file's kind, mode, owner and content.
