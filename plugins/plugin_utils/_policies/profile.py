"""Docker's, Podman's and OCI's seccomp profiles."""

from __future__ import annotations

import re
from typing import Any, Dict

from ...module_utils._policies import calls, rules
from ...module_utils._sandbox.spec.values import CAPABILITIES
from .._documents import mapping, one_of, sequence, shown, validate, vol
from . import values

Json = Dict[str, Any]

_ARCHITECTURES = """X86 X86_64 X32 ARM AARCH64 LOONGARCH64 M68K MIPS MIPS64 MIPS64N32 MIPSEL MIPSEL64 MIPSEL64N32 PARISC
    PARISC64 PPC PPC64 PPC64LE RISCV64 S390 S390X SH SHEB"""
_GO_ARCHITECTURES = """386 amd64 arm arm64 loong64 loongarch64 m68k mips mips64 mips64le mips64n32 mips3l64n32 mipsel
    mipsel64 mipsel64n32 mipsle ppc ppc64 ppc64le riscv64 s390 s390x sh x32 x86"""
_FLAGS = "LOG SPEC_ALLOW TSYNC WAIT_KILLABLE_RECV"
# A new process has one thread, and there is no listener to wait for.
_IDLE_FLAGS = {"SECCOMP_FILTER_FLAG_TSYNC", "SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV"}


def _prefixed(kind: str, prefix: str, names: str) -> Any:
    return one_of(kind, [prefix + name for name in names.split()], prefix)


def _call_name(value: Any) -> str:
    name = value.strip().lower() if isinstance(value, str) else ""
    if name not in calls.GROUPS and not re.fullmatch(r"[a-z0-9_]{1,64}", name):
        raise vol.Invalid(values.not_a_call(value))
    return name


def _kernel_release(value: Any) -> str:
    # YAML reads 5.10 as the number 5.1.
    if not isinstance(value, str) or not re.fullmatch(r"([0-9]{1,3}\.[0-9]{1,3})?", value.strip()):
        raise vol.Invalid(f'expected a kernel release in quotes, such as "5.10", not {shown(value)}')
    return value.strip()


def _optional_errno(value: Any) -> int | None:
    return None if value == "" else values.errno(value)


_architecture = _prefixed("an architecture", "SCMP_ARCH_", _ARCHITECTURES)
_circumstances = mapping(
    {
        "caps": sequence(_prefixed("a capability", "CAP_", CAPABILITIES)),
        "arches": sequence(one_of("an architecture as Go names it", _GO_ARCHITECTURES.split())),
        "minKernel": _kernel_release,
    },
    values.is_comment,
)
_condition = mapping(
    {
        vol.Optional("index", default=0): values.argument_index,
        vol.Required("op"): values.operator,
        vol.Optional("value", default=0): values.argument_value,
        vol.Optional("valueTwo", default=0): values.argument_value,
    },
    values.is_comment,
)


def _complete_rule(rule: Json) -> Json:
    if rule.get("name") and rule.get("names"):
        raise vol.Invalid("give name or names, not both")
    if "name" not in rule and "names" not in rule:
        raise vol.Invalid("a rule needs names")
    key = "name" if rule.get("name") else "names"
    names = rule.get(key, [])
    if rule["action"] != rules.ALLOW:
        unknown = [(index, name) for index, name in enumerate(names) if not _is_known(name)][:20]
        if unknown:
            raise vol.MultipleInvalid([vol.Invalid(values.not_a_call(name), [key, index]) for index, name in unknown])
    return {**rule, "names": names}


def _is_known(name: str) -> bool:
    return name in calls.KNOWN or name in calls.GROUPS


_rule_fields = {
    "name": lambda value: [] if value == "" else [_call_name(value)],
    "names": sequence(_call_name),
    vol.Required("action"): values.action,
    "errnoRet": values.errno,
    "errno": _optional_errno,
    "args": sequence(_condition),
    "includes": _circumstances,
    "excludes": _circumstances,
}
_no_listener = vol.In([""], msg="sandboxes have no seccomp agent to notify")
_PROFILE = mapping(
    {
        vol.Required("defaultAction"): values.action,
        "defaultErrnoRet": values.errno,
        "defaultErrno": _optional_errno,
        "architectures": sequence(_architecture),
        "archMap": sequence(
            mapping({vol.Required("architecture"): _architecture, "subArchitectures": sequence(_architecture)})
        ),
        "flags": sequence(_prefixed("a seccomp flag", "SECCOMP_FILTER_FLAG_", _FLAGS)),
        "listenerPath": _no_listener,
        "listenerMetadata": _no_listener,
        "syscalls": sequence(vol.All(mapping(_rule_fields, values.is_comment), _complete_rule)),
    },
    values.is_comment,
)


def normalise(document: Any, source: str) -> tuple[Json, list[str]]:
    """Return the policy that a profile stands for, and warnings."""
    profile = validate(_PROFILE, document, source)
    listed = profile.get("syscalls", [])
    warnings = [f"{source}: {warning}" for warning in _doubts(listed)]
    _keep_podmans_setns(listed)
    architectures = set(profile.get("architectures", []))
    for entry in profile.get("archMap", []):
        architectures.update([entry["architecture"], *entry.get("subArchitectures", [])])
    policy = {
        "defaultAction": profile["defaultAction"],
        "defaultErrnoRet": _errno(profile, "defaultErrno"),
        "architectures": sorted(architectures),
        "flags": sorted(set(profile.get("flags", [])) - _IDLE_FLAGS),
        "syscalls": rules.strictest_first(each for rule in listed for each in _plain_rules(rule)),
    }
    policy["syscalls"] = _with_wide_exceptions(policy) + _newer_calls(policy)
    return policy, warnings


def _errno(holder: Json, key: str) -> int | None:
    """Podman gives both a name and a number, and goes by the name."""
    return holder[key] if holder.get(key) is not None else holder.get(f"{key}Ret")


def _repeats_an_argument(rule: Json) -> bool:
    return len({each["index"] for each in rule.get("args", [])}) < len(rule.get("args", []))


def _doubts(listed: list[Json]) -> list[str]:
    # An allowance may name a call that is newer than our list, so only a denial's unknown name is an error.
    unknown = [
        (f"syscalls[{number}].names[{index}]", name)
        for number, rule in enumerate(listed)
        for index, name in enumerate(rule["names"])
        if not _is_known(name)
    ]
    doubts = [f"{path}: {values.not_a_call(name)}" for path, name in unknown[:20]]
    return doubts + [
        f"syscalls[{number}].args: with two conditions on one argument, the rule applies when any one condition holds."
        for number, rule in enumerate(listed)
        if _repeats_an_argument(rule) and any(each["op"][-2] in "LGN" for each in rule["args"])
    ]


def _keep_podmans_setns(listed: list[Json]) -> None:
    """Podman's default allows setns to all, and later denies it without CAP_SYS_ADMIN. There, the first rule wins."""
    allowed = False
    for rule in listed:
        if "setns" in rule["names"] and not rule.get("args"):
            if rule["action"] == rules.ALLOW and not rule.get("includes") and not rule.get("excludes"):
                allowed = True
            elif allowed and rule.get("excludes") == {"caps": ["CAP_SYS_ADMIN"]} and "sethostname" in rule["names"]:
                rule["names"] = [name for name in rule["names"] if name != "setns"]


def _plain_rules(rule: Json) -> list[Json]:
    conditions = [
        rules.masked(each["index"], each["value"], each["valueTwo"] & each["value"])
        if each["op"] == rules.MASKED_EQUAL
        else {"index": each["index"], "op": each["op"], "value": each["value"]}
        for each in rule.get("args", [])
    ]
    # Runtimes read the conditions as alternatives once two of them concern one argument.
    alternatives = [[each] for each in conditions] if _repeats_an_argument(rule) else [conditions]
    when = {key: {name: it for name, it in rule.get(key, {}).items() if it} for key in ("includes", "excludes")}
    errno = _errno(rule, "errno") if rule["action"] in (rules.ERRNO, rules.TRACE) else None
    plain = [rules.rule(rule["names"], rule["action"], errno, args=args, **when) for args in alternatives]
    return rules.expand(plain) if any(name in calls.GROUPS for name in rule["names"]) else plain


def _with_wide_exceptions(policy: Json) -> list[Json]:
    """Widen the denials that are exceptions to a general allowance. Others hold nothing back, and stay as written."""
    listed = policy["syscalls"]
    general = rules.by_call(each for each in listed if each["action"] in rules.PERMITTING and "args" not in each)

    def is_exception(denial: Json) -> bool:
        unwanted = set(rules.capabilities(denial)[1])
        allowances = (each for name in denial["names"] for each in general.get(name, []))
        return any(unwanted.isdisjoint(rules.capabilities(each)[0]) for each in allowances)

    by_default = policy["defaultAction"] in rules.PERMITTING
    return [values.widened(each) if by_default or is_exception(each) else each for each in listed]


def _newer_calls(policy: Json) -> list[Json]:
    """Libc falls back from a new call only on ENOSYS. runc arranges that by itself, and crun does not."""
    default = rules.default_verdict(policy)
    if default[0] in rules.PERMITTING or default == (rules.ERRNO, rules.ENOSYS):
        return []
    named, recent = rules.by_call(policy["syscalls"]), calls.RECENT
    newest = max((index for index, name in enumerate(recent) if name in named), default=-1)
    return [rules.rule(recent[newest + 1 :], rules.ERRNO, rules.ENOSYS)] if recent[newest + 1 :] else []
