"""The normalised form of a policy.

It is Docker's format with the aliases taken out, and one difference: its rules are ordered, and the first that
matches a call decides. All the conditions of a rule must hold.
"""

from __future__ import annotations

from . import calls

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterable

    Json = dict[str, Any]
    Verdict = tuple[str, "int | None"]

ALLOW, LOG, TRACE, ERRNO = "SCMP_ACT_ALLOW", "SCMP_ACT_LOG", "SCMP_ACT_TRACE", "SCMP_ACT_ERRNO"
TRAP, KILL_THREAD, KILL_PROCESS = "SCMP_ACT_TRAP", "SCMP_ACT_KILL", "SCMP_ACT_KILL_PROCESS"
NOTIFY = "SCMP_ACT_NOTIFY"  # Never in a policy. See watching.py.
STRICTEST_FIRST = (KILL_PROCESS, KILL_THREAD, TRAP, ERRNO, TRACE, LOG, ALLOW)
PERMITTING = (ALLOW, LOG)
EQUAL, MASKED_EQUAL = "SCMP_CMP_EQ", "SCMP_CMP_MASKED_EQ"
EPERM, ENOSYS, EAFNOSUPPORT = 1, 38, 97
LOW_HALF = 0xFFFFFFFF
# What a sandbox without a policy may do.
EVERYTHING: Json = {
    "defaultAction": ALLOW,
    "architectures": ["SCMP_ARCH_X86", "SCMP_ARCH_X32", "SCMP_ARCH_ARM"],
    "flags": [],
    "syscalls": [],
}


def rule(names: Iterable[str], action: str, errno: int | None = None, **more: Any) -> Json:
    made = {"names": list(names), "action": action, **{key: value for key, value in more.items() if value}}
    return made if errno is None else {**made, "errnoRet": errno}


def masked(index: int, mask: int, value: int) -> Json:
    return {"index": index, "op": MASKED_EQUAL, "value": mask, "valueTwo": value}


def verdict(of: Json) -> Verdict:
    return _verdict(of["action"], of.get("errnoRet"))


def default_verdict(policy: Json) -> Verdict:
    return _verdict(policy["defaultAction"], policy.get("defaultErrnoRet"))


def _verdict(action: str, errno: int | None) -> Verdict:
    if action not in (ERRNO, TRACE):
        return action, None
    return action, EPERM if errno is None else errno


def capabilities(of: Json) -> tuple[list[str], list[str]]:
    """The capabilities that a sandbox must all have for the rule to apply, and those of which it must have none."""
    return of.get("includes", {}).get("caps", []), of.get("excludes", {}).get("caps", [])


def strictest_first(rules: Iterable[Json]) -> list[Json]:
    """Order rules that have no order of their own as the kernel ranks their actions, so that denials win."""
    return sorted(rules, key=lambda each: STRICTEST_FIRST.index(each["action"]))


def expand(rules: Iterable[Json]) -> list[Json]:
    """Replace groups with their members, and add the 32-bit names of each call."""
    expanded = []
    for each in rules:
        names = [member for name in each["names"] for member in calls.GROUPS.get(name, [name])]
        names += [variant for name in names for variant in calls.VARIANTS_32BIT.get(name, [])]
        if names:
            expanded.append({**each, "names": list(dict.fromkeys(names))})
        for name in each["names"]:
            for call, index, mask, value in calls.GROUP_USES.get(name, []):
                expanded.append({**each, "names": [call], "args": [*each.get("args", []), masked(index, mask, value)]})
    return expanded


def by_call(rules: Iterable[Json]) -> dict[str, list[Json]]:
    found: dict[str, list[Json]] = {}
    for each in rules:
        for name in each["names"]:
            found.setdefault(name, []).append(each)
    return found


def possible_verdicts(rules: list[Json], default: Verdict) -> set[Verdict]:
    """What one call's ordered rules might answer. It errs towards more, as the conditions are not looked into."""
    found = set()
    for each in rules:
        found.add(verdict(each))
        if not each.get("args"):
            return found
    return found | {default}


def may_permit(rules: list[Json], default: Verdict) -> bool:
    return any(action in PERMITTING for action, _ in possible_verdicts(rules, default))


def may_deny(rules: list[Json], default: Verdict) -> bool:
    return any(action not in PERMITTING for action, _ in possible_verdicts(rules, default))
