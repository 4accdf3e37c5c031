"""Compares a node's state with what a plan says that it was, or would be."""

from __future__ import annotations

from typing import Any, Iterator, Mapping

from ...module_utils._rehearsal.patterns import matches

Thing = Mapping[str, Any]
Aspects = Mapping[str, str]

_SHOWN = ("kind", "mode", "version", "state")
_SALTED = ("/etc/shadow", "/etc/gshadow")  # The facet for accounts reads what else is in these.


def stale(thing: Thing, now: Aspects) -> str:
    """How it is no longer as it was. What else a folder holds matters only if the plan deletes it."""
    skipped = ["run", "shape", *([] if thing["after"].get("kind") == "absent" else ["entries"])]
    return _difference(thing, thing["before"], now, skipped)


def astray(thing: Thing, now: Aspects, before_run: Aspects, varying: list[str]) -> str:
    """How it is not as rehearsed."""
    if thing["is_renewed"] and now.get("run") == before_run.get("run"):
        return f"{_name(thing)}: it was not restarted"
    skipped = ["run", "shape", "entries", "password"]
    if thing["facet"] == "files" and (varies(thing, now) or matches(thing["key"], [*_SALTED, *varying])):
        skipped += ["content", "target"]
    return _difference(thing, thing["after"], now, skipped)


def varies(thing: Thing, now: Aspects) -> bool:
    """Whether a file differs from the rehearsal's only in times and generated keys."""
    after = thing["after"]
    is_left_as_it_was = now.get("content") == thing["before"].get("content")
    return (
        after.get("content") != now.get("content") and after.get("shape") == now.get("shape") and not is_left_as_it_was
    )


def unplanned(things: list[Thing], before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    """From whole readings of some facets."""
    planned = {(each["facet"], each["key"]) for each in things}
    for facet, earlier in before.items():
        for key in sorted({*earlier, *after[facet]}):
            if earlier.get(key) != after[facet].get(key) and (facet, key) not in planned:
                yield f"{_name({'facet': facet, 'key': key})}: it changed, and that was not in the plan"


def _difference(thing: Thing, wanted: Aspects, now: Aspects, skipped: list[str]) -> str:
    names = [each for each in {**wanted, **now} if each not in skipped and wanted.get(each) != now.get(each)]
    names = next(([each] for each in ("kind", "state") if each in names), names)
    words = [
        f"its {each} is {now.get(each, 'none')}, not {wanted.get(each, 'none')}" if each in _SHOWN else f"other {each}"
        for each in names
    ]
    return f"{_name(thing)}: {', '.join(words)}" if words else ""


def _name(thing: Thing) -> str:
    return thing["key"] if thing["facet"] == "files" else f"{thing['key']} ({thing['facet'].replace('_', ' ')})"
