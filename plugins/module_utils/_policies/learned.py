"""Makes a policy of the calls that a sandbox used, by taking every other call out of a base."""

from __future__ import annotations

from . import calls, needs, oci, rules, twins
from .rules import ENOSYS, EPERM, ERRNO, PERMITTING, TRACE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterable

    from .rules import Json

# The groups whose loss is worth telling. @chown and @namespaces are absent, as every policy keeps fchown and clone.
_DANGEROUS = """@accounting @aio @bpf @chmod @chroot @clock @debug @fanotify @file-handles @hostname @io-uring
    @ipc @kernel @keyring @mount @network @numa @page-migration @perf @personality @quota @rare @reboot @syslog
    @userfaultfd @xattr"""


def narrowed(base: Json, used: Iterable[str]) -> Json:
    """A whole policy, which does not follow later changes to the base."""
    kept = twins.with_twins({*used, *needs.of_every_sandbox()})
    default, listed = rules.default_verdict(base), base["syscalls"]
    if default[0] in (*PERMITTING, TRACE):  # Calls that are newer than our list must not pass either.
        listed, default = [*listed, rules.rule(sorted(calls.KNOWN | kept), *default)], (ERRNO, ENOSYS)
    closed = {name for each in listed if each["action"] in PERMITTING for name in each["names"]} - kept
    remaining = [{**each, "names": [name for name in each["names"] if name not in closed]} for each in listed]
    # Libc falls back from a recent call only on ENOSYS.
    recent = closed.intersection(calls.RECENT)
    denials = [
        rules.rule(sorted(recent), ERRNO, ENOSYS),
        rules.rule(sorted((closed & calls.KNOWN) - recent), ERRNO, EPERM),
    ]
    return {
        "defaultAction": default[0],
        "defaultErrnoRet": default[1],
        "architectures": base["architectures"],
        "flags": base["flags"],
        "syscalls": [each for each in denials + remaining if each["names"]],
    }


def permitted(policy: Json, capabilities: list[str]) -> set[str]:
    """The 64-bit calls that a sandbox with these capabilities may make, with at least some arguments."""
    ordered, default = oci.ordered_rules(policy, capabilities), rules.default_verdict(policy)
    return {name for name in calls.NATIVE if rules.may_permit(ordered.get(name, []), default)}


def comparison(before: set[str], after: set[str]) -> Json:
    """Of the calls that the base permits with those that the learned policy does."""
    members = {group: set(calls.GROUPS[group]) for group in _DANGEROUS.split()}
    return {
        "allowed": len(after),
        "base_allowed": len(before),
        "closed": [group for group, names in members.items() if names & before and not names & after],
    }
