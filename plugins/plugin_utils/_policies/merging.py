"""Merges the profiles that were written of learned policies."""

from __future__ import annotations

from typing import Any, Dict, Iterable, Mapping

from ...module_utils._errors import CordonError
from ...module_utils._policies import export, rules
from .._documents import mapping, sequence, validate, vol
from . import values

Json = Dict[str, Any]

_condition = mapping(
    {
        vol.Required("index"): values.argument_index,
        vol.Required("op"): values.operator,
        vol.Required("value"): values.argument_value,
        "valueTwo": values.argument_value,
    }
)
_rule = mapping(
    {
        vol.Required("names"): sequence(str),
        vol.Required("action"): values.action,
        "errnoRet": values.errno,
        "args": sequence(_condition),
    }
)
_PROFILE = mapping(
    {
        vol.Required("defaultAction"): values.action,
        "defaultErrnoRet": values.errno,
        "architectures": sequence(str),
        "flags": sequence(str),
        vol.Required("syscalls"): sequence(_rule),
    }
)


def merged(given: Any) -> Json:
    """The profile that allows what any of these allows."""
    profiles = _validated(given)
    shared = {}
    for key in ("defaultAction", "defaultErrnoRet", "flags"):
        if value := _the_one(key, [each.get(key) for each in profiles]):
            shared[key] = value
    if architectures := sorted({name for each in profiles for name in each.get("architectures", [])}):
        shared["architectures"] = architectures
    default, cases, chosen = rules.default_verdict(shared), [export.cases(each) for each in profiles], {}
    for call in sorted({call for each in cases for call in each}):
        treatments = [each.get(call, []) for each in cases]
        permitting = [each for each in treatments if rules.may_permit(each, default)]
        chosen[call] = _the_one(call, permitting) if permitting else max(treatments, key=export.as_text)
    return {**shared, "syscalls": export.sorted_rules(chosen)}


def _validated(given: Any) -> list[Json]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, (str, Mapping)) else []
    if not listed:
        raise CordonError("merge_seccomp needs a list of profiles.", "Give it the result `profile` of seccomp_policy.")
    try:
        return [validate(_PROFILE, each, f"Profile {number}") for number, each in enumerate(listed, 1)]
    except CordonError as error:
        raise CordonError(str(error), "Only profiles that seccomp_policy has returned can be merged.") from None


def _the_one(subject: str, candidates: list[Any]) -> Any:
    if len(set(map(export.as_text, candidates))) > 1:
        raise CordonError(
            f"The profiles differ on {subject} in a way that cannot be merged.",
            "Learn them within the same base, in sandboxes that have the same capabilities.",
        )
    return candidates[0]
