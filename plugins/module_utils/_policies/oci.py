"""Compiles a normalised policy to the `linux.seccomp` object of an OCI config, for this node."""

from __future__ import annotations

import os

from .._errors import CordonError
from . import calls, overlaps, rules
from .rules import ENOSYS, EPERM, ERRNO, PERMITTING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterable, Iterator

    from .rules import Json, Verdict

# For each machine: Go's name for it, libseccomp's, and the 32-bit architectures that it can also run.
_MACHINES = {
    "x86_64": ("amd64", "SCMP_ARCH_X86_64", ("SCMP_ARCH_X86", "SCMP_ARCH_X32")),
    "aarch64": ("arm64", "SCMP_ARCH_AARCH64", ("SCMP_ARCH_ARM",)),
}


def to_oci(policy: Json, capabilities: Iterable[str]) -> Json:
    """The filter for a sandbox with these capabilities, each named as in "CAP_SYS_ADMIN"."""
    default = rules.default_verdict(policy)
    seccomp: Json = {"defaultAction": default[0], "architectures": architectures_here(policy)}
    if default[1] is not None:
        seccomp["defaultErrnoRet"] = default[1]
    if policy["flags"]:
        seccomp["flags"] = list(policy["flags"])
    return with_rules(seccomp, ordered_rules(policy, capabilities))


def ordered_rules(policy: Json, capabilities: Iterable[str]) -> dict[str, list[Json]]:
    """For each call, the rules that apply to a sandbox on this node. The first that matches decides."""
    held = set(capabilities)
    ordered = rules.by_call(each for each in rules_here(policy) if _suits(each, held))
    _settle_clone3(ordered, rules.default_verdict(policy))
    _settle_multiplexers(ordered, rules.default_verdict(policy))
    absent = calls.FOREIGN if len(architectures_here(policy)) > 1 else calls.FOREIGN | calls.ONLY_32BIT
    return {name: own for name, own in ordered.items() if name not in absent}


def with_rules(seccomp: Json, ordered: dict[str, list[Json]]) -> Json:
    """Give a filter these rules, which are listed for each call with the first match deciding."""
    default, has_32bit = rules.default_verdict(seccomp), len(seccomp.get("architectures", [])) > 1
    merged: dict[object, Json] = {}
    for call in sorted(ordered):
        for (action, errno), conditions in overlaps.separate(call, ordered[call], default, has_32bit):
            key = (action, errno, repr([sorted(each.items()) for each in conditions]) if conditions else None)
            if key not in merged:
                merged[key] = rules.rule([], action, errno, args=conditions)
            if merged[key]["names"][-1:] != [call]:
                merged[key]["names"].append(call)
    if default[0] in PERMITTING:
        _require_known(name for each in merged.values() if each["action"] not in PERMITTING for name in each["names"])
    # On x86 libseccomp copies each rule for socket to socketcall, where the copies clash unless it is decided already.
    return {**seccomp, "syscalls": sorted(merged.values(), key=lambda each: "args" in each)}


def _kernel_release() -> tuple[int, ...]:
    return _release(os.uname().release)


def _release(text: str) -> tuple[int, ...]:
    major, minor = "".join(each if each.isdigit() else " " for each in text).split()[:2]
    return int(major), int(minor)


def _machine() -> tuple[str, str, tuple[str, ...]]:
    machine = os.uname().machine
    if machine not in _MACHINES:
        raise CordonError(f"Seccomp policies are for x86_64 and aarch64 nodes, and this one is {machine}.")
    return _MACHINES[machine]


def architectures_here(policy: Json) -> list[str]:
    """The node's own architecture, then those of the policy's that the node can also run."""
    _, native, secondary = _machine()
    return [native, *(each for each in secondary if each in policy["architectures"])]


def rules_here(policy: Json) -> Iterator[Json]:
    """The rules that apply to this node's architecture and kernel, as Docker reads `includes` and `excludes`."""
    go_name, release = _machine()[0], _kernel_release()
    for rule in policy["syscalls"]:
        includes, excludes = rule.get("includes", {}), rule.get("excludes", {})
        if (
            go_name in includes.get("arches", [go_name])
            and go_name not in excludes.get("arches", [])
            and ("minKernel" not in includes or release >= _release(includes["minKernel"]))
            and ("minKernel" not in excludes or release < _release(excludes["minKernel"]))
        ):
            yield rule


def _suits(rule: Json, capabilities: set[str]) -> bool:
    needed, unwanted = rules.capabilities(rule)
    return capabilities.issuperset(needed) and capabilities.isdisjoint(unwanted)


def _settle_clone3(ordered: dict[str, list[Json]], default: Verdict) -> None:
    """A filter cannot read clone3's flags, so it would evade any limit on clone. Only ENOSYS makes libc fall back."""
    own = ordered.get("clone3", [])
    if rules.may_permit(own, default):
        clone = [*ordered.get("clone", []), rules.rule(["clone"], *default)]
        outcomes = overlaps.separate("clone", clone, (rules.ALLOW, None), has_32bit=False)
        refuse = any(action not in PERMITTING for (action, _), _ in outcomes)
    else:
        refuse = not own or (ERRNO, EPERM) in rules.possible_verdicts(own, default)
    if refuse:
        ordered["clone3"] = [rules.rule(["clone3"], ERRNO, ENOSYS)]


def _settle_multiplexers(ordered: dict[str, list[Json]], default: Verdict) -> None:
    """32-bit x86 has one call that stands for all of a group. It goes if any of them is denied outright."""
    for multiplexer, members in calls.MULTIPLEXERS.items():
        denied = any(name in ordered and not rules.may_permit(ordered[name], default) for name in members)
        if denied and multiplexer in ordered:
            ordered[multiplexer] = [rules.rule([multiplexer], ERRNO, EPERM)]


def _require_known(denied: Iterable[str]) -> None:
    """Runtimes skip a name that libseccomp does not know, which leaves the call to the default action."""
    from . import kernel, libseccomp

    unknown = ", ".join(filter(kernel.may_have, libseccomp.unknown(sorted(set(denied)))))
    if unknown:
        raise CordonError(
            f"The node's libseccomp does not know {unknown}, which its kernel has, so a filter that allows by default"
            " cannot deny it.",
            "Upgrade libseccomp on the node, or use a seccomp policy that denies by default, as the built-in ones do.",
        )
