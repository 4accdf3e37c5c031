"""What a sandbox's seccomp listener has recorded, as users are told it."""

from __future__ import annotations

import json

from ..._keeper import tally
from ..._policies.catalog import UNCONFINED
from .stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Entry = dict[str, Any]

_MAX_NAMED = 12
_BEYOND_POLICIES = {
    "volume": "No policy permits {}, which could leave a set-user-ID file in a volume that other users can reach.",
    "listener": "No policy permits {} to add a second listener. That needs seccomp_mode: enforce.",
}


def as_result(sandbox: StoredSandbox) -> dict[str, list[Entry]]:
    counts: dict[str, int | None] = {}
    for line in tally.read(sandbox.folder, tally.USED):
        name = line.subject["name"]
        counts[name] = (counts.get(name) or 0) + line.times or None
    return {"used": [{"name": name, "count": counts[name]} for name in sorted(counts)], "denied": _denied(sandbox)}


def seen(sandbox: StoredSandbox, origins: tuple[str, ...]) -> set[str]:
    """The calls that the sandbox's "command", or its "tasks", were seen to use."""
    return {
        each.subject["name"] for each in tally.read(sandbox.folder, tally.USED) if each.subject["origin"] in origins
    }


def _denied(sandbox: StoredSandbox, since: int = 0) -> list[Entry]:
    lines = [each for each in tally.read(sandbox.folder, tally.DENIED) if each.times and each.latest >= since]
    entries = [{**each.subject, "count": each.times} for each in lines]
    return sorted(entries, key=lambda each: (each["name"], each["program"]))


def explanation(sandbox: StoredSandbox, since: int = 0) -> str:
    """One line on the calls denied since then, in nanoseconds, and on what would permit them. Empty if none were."""
    denied = _denied(sandbox, since)
    record = sandbox.record() if denied else None
    if not record:
        return ""
    described = list(dict.fromkeys(map(_described, denied)))
    sentences = [f"Seccomp denied {', '.join(described[:_MAX_NAMED])}."]
    policy = record["spec"]["seccomp"]
    entries = list(dict.fromkeys(json.dumps(each["allow"]) for each in denied if each["allow"]))
    if entries and policy != UNCONFINED:
        allow = ", ".join(entries[:_MAX_NAMED])
        sentences.append(f"To permit that, use a policy with base: {policy} and allow: [{allow}].")
    if described[_MAX_NAMED:] or entries[_MAX_NAMED:]:
        sentences.append("There is more, in seccomp_calls.denied.")
    for reason, sentence in _BEYOND_POLICIES.items():
        if names := sorted({each["name"] for each in denied if each["reason"] == reason}):
            sentences.append(sentence.format(", ".join(names)))
    return " ".join(sentences)


def _described(entry: Entry) -> str:
    return f"{entry['name']} ({entry['error']}{entry['program'] and ' in '}{entry['program']})"
