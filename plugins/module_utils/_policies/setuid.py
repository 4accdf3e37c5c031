"""Keeps a sandbox from leaving set-user-ID and set-group-ID files where the node's users could run them."""

from __future__ import annotations

from .._errors import CordonError
from . import oci, rules
from .rules import ENOSYS, EPERM, ERRNO, TRACE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Sequence

    from .rules import Json

_S_ISUID, _S_ISGID = 0o4000, 0o2000
_O_CREAT, _O_TMPFILE = 0o100, 0o20000000
# mkdir is absent because the kernel drops both bits from its mode.
_MODE_ARGUMENT = {"chmod": 1, "fchmod": 1, "fchmodat": 2, "fchmodat2": 2, "creat": 1, "mknod": 1, "mknodat": 2}
_FLAGS_ARGUMENT = {"open": 1, "openat": 2}  # The mode follows, and holds anything unless the call creates.
_MODE_IN_MEMORY = ("openat2", "io_uring_setup", "io_uring_enter", "io_uring_register")


def forbid_setuid(seccomp: Json | None) -> Json:
    """The same filter, but no call can set either bit. None stands for a sandbox without a filter."""
    seccomp = seccomp or oci.to_oci(rules.EVERYTHING, [])
    default = rules.default_verdict(seccomp)
    ordered = rules.by_call(rules.strictest_first(seccomp.get("syscalls", [])))
    for call, denials in rules.by_call(_denials()).items():
        own = ordered.get(call, [])
        # A tracer inside the sandbox can let a traced call through.
        passable = any(action == TRACE for action, _ in rules.possible_verdicts(own, default))
        if passable or rules.may_permit(own, default) or call in _MODE_IN_MEMORY:
            ordered[call] = rules.strictest_first([*denials, *own])
    try:
        if default[0] == TRACE:
            raise CordonError("Its default action leaves calls to a tracer.", "Use SCMP_ACT_ERRNO as the default.")
        return oci.with_rules(seccomp, ordered)
    except CordonError as error:
        cause = f"This sandbox's seccomp filter cannot be made to refuse set-user-ID files. {error.cause}"
        raise CordonError(cause, error.remedy) from None


def refuses(call: str, arguments: Sequence[int]) -> bool:
    """Whether forbid_setuid() denies this call, whatever the policy says."""
    return any(
        all(arguments[each["index"]] & each["value"] == each["valueTwo"] for each in denial.get("args", []))
        for denial in _denials()
        if call in denial["names"]
    )


def _denials() -> list[Json]:
    denials = [rules.rule(_MODE_IN_MEMORY, ERRNO, ENOSYS)]
    for bit in (_S_ISUID, _S_ISGID):
        for call, index in _MODE_ARGUMENT.items():
            denials.append(rules.rule([call], ERRNO, EPERM, args=[rules.masked(index, bit, bit)]))
        for call, index in _FLAGS_ARGUMENT.items():
            for flag in (_O_CREAT, _O_TMPFILE):
                conditions = [rules.masked(index, flag, flag), rules.masked(index + 1, bit, bit)]
                denials.append(rules.rule([call], ERRNO, EPERM, args=conditions))
    return denials
