"""Finds what would go wrong with a policy on this node, before any sandbox depends on it."""

from __future__ import annotations

from .._errors import CordonError
from . import calls, libseccomp, needs, oci, overlaps, rules, summary

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .rules import Json

MAX_INSTRUCTIONS = 4000  # The kernel takes 4096, and runc adds a few.

# Calls that do the same thing, so that denying only some of them keeps nothing from a determined program.
_EQUIVALENTS = (
    "accept accept4",
    "chmod fchmod fchmodat fchmodat2",
    "chown fchown fchownat lchown",
    "clock_settime settimeofday",
    "finit_module init_module",
    "kexec_file_load kexec_load",
    "link linkat",
    "mkdir mkdirat",
    "mknod mknodat",
    "mount move_mount",
    "creat open openat openat2",
    "rename renameat renameat2",
    "fsetxattr lsetxattr setxattr setxattrat",
    "symlink symlinkat",
    "ftruncate truncate",
    "unlink unlinkat",
    "futimesat utime utimensat utimes",
)
_THROUGH_IO_URING = """accept accept4 bind connect creat fallocate fgetxattr fsetxattr ftruncate getxattr link linkat
    listen madvise mkdir mkdirat open openat openat2 recvfrom recvmsg rename renameat renameat2 rmdir sendmsg sendto
    setsockopt setxattr shutdown socket splice statx symlink symlinkat tee unlink unlinkat"""


def review(record: Json, policy: Json) -> list[str]:
    """Raise for a policy that cannot work here, and return warnings for one that may not do what was meant."""
    named = {name for rule in policy["syscalls"] for names in rules.capabilities(rule) for name in names}
    for capabilities in (set(), named):
        require_loadable(oci.to_oci(policy, capabilities))
    allowed = {name: treatment.allowed for name, treatment in summary.treatments(policy).items()}
    warnings = _unmet_needs(policy, allowed)
    if "base" in record or policy["defaultAction"] in rules.PERMITTING:
        warnings += _ways_round(record, allowed) + _evadable_comparisons(record)
    if "base" in record:
        warnings += _idle_allowances(record, allowed)
    clone3 = rules.possible_verdicts(oci.ordered_rules(policy, []).get("clone3", []), rules.default_verdict(policy))
    if any(each[0] not in rules.PERMITTING and each != (rules.ERRNO, rules.ENOSYS) for each in clone3):
        warnings.append("It denies clone3 with something other than ENOSYS, so glibc cannot start threads.")
    return [f"Seccomp policy {record['name']}: {warning}" for warning in warnings]


def require_loadable(seccomp: Json) -> None:
    # libseccomp needs many seconds for a filter that is far too long, so these are counted first.
    conditional = sum(len(rule["names"]) for rule in seccomp["syscalls"] if "args" in rule)
    if conditional > overlaps.MAX_LEAVES:
        raise CordonError(
            f"The policy's conditions come to {conditional} rules, and the limit is {overlaps.MAX_LEAVES}.",
            "Use fewer conditions on arguments.",
        )
    instructions = len(libseccomp.program(seccomp) or b"") // 8
    if instructions > MAX_INSTRUCTIONS:
        raise CordonError(
            f"The policy compiles to {instructions} instructions, and the limit is {MAX_INSTRUCTIONS}.",
            "Use fewer conditions on arguments, or fewer architectures.",
        )


def _unmet_needs(policy: Json, allowed: dict[str, int]) -> list[str]:
    ordered, default = oci.ordered_rules(policy, []), rules.default_verdict(policy)
    denied = {name for name in allowed if allowed[name] == summary.NEVER}
    verdicts = {name: rules.possible_verdicts(ordered.get(name, []), default) for name in denied}
    # The verdicts that have no errno end the program.
    return needs.unmet(denied, {name for name in denied if any(errno is None for _, errno in verdicts[name])})


def _ways_round(record: Json, allowed: dict[str, int]) -> list[str]:
    denials = [rule for rule in record["syscalls"] if rule["action"] not in rules.PERMITTING]
    denied = set(rules.by_call(rules.expand(denials)))
    families = [(names.split(), names.split()) for names in _EQUIVALENTS]
    families += [(members, [multiplexer]) for multiplexer, members in calls.MULTIPLEXERS.items()]
    families += [(variants, [name]) for name, variants in calls.VARIANTS_32BIT.items()]
    families.append((_THROUGH_IO_URING.split(), ["io_uring_setup"]))
    warnings = []
    for members, alternatives in families:
        closed = ", ".join(name for name in members if name in denied)
        left_open = ", ".join(name for name in alternatives if name not in denied and allowed.get(name))
        if closed and left_open:
            warnings.append(f"It denies {closed}, but programs can do the same with {left_open}. Deny those too.")
    if "unshare" in denied and allowed["clone"] == summary.ALWAYS:
        warnings.append("It denies unshare, but clone makes namespaces too. Deny @namespaces.")
    return warnings


def _evadable_comparisons(record: Json) -> list[str]:
    """A filter compares 64 bits. Where the kernel reads only 32, a program can make any value look large."""
    evadable = {
        name
        for rule in record["syscalls"]
        for condition in rule.get("args", [])
        if condition["value"] <= rules.LOW_HALF
        and condition["op"][-2:] in (("NE", "GT", "GE") if rule["action"] in rules.PERMITTING else ("LT", "LE"))
        for name in rule["names"]
    }
    return [
        f"If the argument of {name} is a 32-bit number, programs can evade its condition by setting higher bits, which"
        " the kernel ignores. Compare with eq, or under a mask."
        for name in sorted(evadable)
    ]


def _idle_allowances(record: Json, allowed: dict[str, int]) -> list[str]:
    wanted = rules.by_call(rule for rule in record["syscalls"] if rule["action"] in rules.PERMITTING)
    idle = [name for name in wanted if allowed.get(name) == summary.NEVER]
    return [
        f"Allowing {name} has no effect, because "
        + ("it is refused for as long as clone is limited." if name == "clone3" else "deny wins over allow.")
        for name in idle
    ]
