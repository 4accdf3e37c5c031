"""Writes a policy as a profile that Docker, Podman and Kubernetes all read alike.

Kubernetes knows no `includes`, and no runtime goes by the order of rules. So these are a compiled filter's rules.
"""

from __future__ import annotations

import json

from . import oci, rules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .rules import Json


def as_profile(policy: Json, capabilities: list[str]) -> Json:
    """For a sandbox with these capabilities."""
    seccomp = oci.to_oci(policy, capabilities)
    if len(seccomp["architectures"]) == 1:  # Every runtime adds its own, so the profile is the same on any node.
        del seccomp["architectures"]
    return {**seccomp, "syscalls": sorted_rules(cases(seccomp))}


def as_text(value: object) -> str:
    return json.dumps(value, sort_keys=True)


def cases(profile: Json) -> dict[str, list[Json]]:
    """Each call's rules, without their names."""
    return {
        call: sorted(({key: value for key, value in each.items() if key != "names"} for each in own), key=as_text)
        for call, own in rules.by_call(profile["syscalls"]).items()
    }


def sorted_rules(by_call: dict[str, list[Json]]) -> list[Json]:
    grouped: dict[str, Json] = {}
    for call in sorted(by_call):
        for case in by_call[call]:
            grouped.setdefault(as_text(case), {"names": [], **case})["names"].append(call)
    # Rules without conditions come first, for the reason in oci.with_rules.
    return [grouped[key] for key in sorted(grouped, key=lambda key: ("args" in grouped[key], key))]
