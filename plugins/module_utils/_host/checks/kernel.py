"""Checks of what the kernel offers and what its security modules allow."""

from __future__ import annotations

import errno
import json
import os
from typing import Callable

from ..._errors import CordonError
from ..._kernel import forked, syscalls, userns
from ..._store import ids, pool
from . import finding
from .finding import Finding, Survey, fail, ok, skip, warn

_PR_SET_SECCOMP, _SECCOMP_MODE_FILTER = 22, 2
_NAMESPACES = {
    "mnt": syscalls.CLONE_NEWNS,
    "pid": syscalls.CLONE_NEWPID,
    "net": syscalls.CLONE_NEWNET,
    "ipc": 0x08000000,
    "uts": 0x04000000,
    "cgroup": 0x02000000,
}
_ENOUGH_NAMESPACES = 16384
_APPARMOR_RESTRICTION = "kernel.apparmor_restrict_unprivileged_userns"
_SHOW_CONFINEMENT = (
    "dmesg | grep -i denied; grep -E '^(Seccomp|NoNewPrivs|CapBnd)' /proc/self/status; cat /proc/self/uid_map"
    "  # shows what confines it"
)


def trial_map() -> ids.IdMap:
    """One ID, so that a trial says nothing about subordinate ranges. Root inside is not root outside."""
    if os.geteuid() != 0:
        return ids.single_map()
    rows = ((0, pool.BUILT_IN_START, 1),)
    return ids.IdMap(rows, rows)


def enter_trial_namespace() -> None:
    userns.enter(userns.create(*trial_map()))


def _error_number(call: Callable[[], object]) -> int:
    try:
        call()
    except OSError as error:
        return error.errno or errno.EPERM
    return 0


def system_calls(survey: Survey) -> Finding:
    # Each call is given a bad argument: a kernel that has it objects to that.
    calls: dict[str, Callable[[], object]] = {
        "pidfd_open": lambda: syscalls.pidfd_open(-1),
        "open_tree": lambda: syscalls.clone_tree(-1),
        "openat2": lambda: syscalls.openat2(-1, "x", os.O_RDONLY, 0),
        "mount_setattr": lambda: syscalls.restrict_tree(-1, 0),
    }
    missing = [name for name, call in calls.items() if _error_number(call) == errno.ENOSYS]
    if missing:
        return fail(f"Linux {os.uname().release} lacks {', '.join(missing)}.", finding.upgrade_kernel())
    return ok(f"Linux {os.uname().release} has the mount and process calls that sandboxes need.")


def user_namespaces(survey: Survey) -> Finding:
    def mount_and_nest() -> None:
        enter_trial_namespace()
        # Making the namespace proves little: AppArmor may allow that, and then deny every use of it.
        if _error_number(lambda: syscalls.unshare(syscalls.CLONE_NEWNS)) != errno.ENOSPC:
            syscalls.mount(None, "/", None, syscalls.MS_REC | syscalls.MS_PRIVATE)
            syscalls.mount("tmpfs", "/tmp", "tmpfs")
        syscalls.unshare(syscalls.CLONE_NEWUSER)

    try:
        forked.call(mount_and_nest)
    except CordonError as error:
        return _why_no_user_namespace(survey, error.cause)
    return ok(f"{survey.user} can make a user namespace, mount in it, and nest another.")


def _why_no_user_namespace(survey: Survey, failure: str) -> Finding:
    limit = finding.sysctl("user.max_user_namespaces")
    if not limit:
        return fail("This kernel was built without user namespaces.", finding.upgrade_kernel())
    if limit == "0" or os.strerror(errno.ENOSPC) in failure:
        return _limit_reached("user")
    if not survey.is_root and finding.sysctl("kernel.unprivileged_userns_clone") == "0":
        return fail(
            "kernel.unprivileged_userns_clone is 0, so only root may make user namespaces. The fix allows every user.",
            finding.set_sysctl("kernel.unprivileged_userns_clone", 1),
        )
    label = finding.read("/proc/self/attr/apparmor/current")
    if not survey.is_root and (finding.sysctl(_APPARMOR_RESTRICTION) == "1" or label.endswith("(enforce)")):
        variables = json.dumps({"host_users": [survey.user], "host_apparmor_grant": "always"})
        return fail(
            f"AppArmor keeps {survey.user} from using user namespaces. {failure}",
            finding.on_controller("-m", "include_role", "-a", "name=cordon.linux.host", "-e", variables),
        )
    return fail(
        f"{failure} No kernel setting explains it: the node may be a container or a chroot, or the login confined.",
        _SHOW_CONFINEMENT,
    )


def _limit_reached(*kinds: str) -> Finding:
    limits = {f"user.max_{kind}_namespaces": int(finding.sysctl(f"user.max_{kind}_namespaces")) for kind in kinds}
    return fail(
        " ".join(f"{name} is {value}, which leaves too few." for name, value in limits.items()),
        " && ".join(finding.set_sysctl(name, max(_ENOUGH_NAMESPACES, 2 * value)) for name, value in limits.items()),
    )


def _try_namespaces(flags: dict[str, int]) -> Finding:
    def unshare_each() -> dict[str, int]:
        enter_trial_namespace()
        return {kind: _error_number(lambda: syscalls.unshare(flags[kind])) for kind in flags}  # noqa: B023

    errors = {kind: number for kind, number in forked.call(unshare_each).items() if number}
    used_up = [kind for kind, number in errors.items() if number == errno.ENOSPC]
    if used_up:
        return _limit_reached(*used_up)
    if errors:
        refusals = ", ".join(f"{kind} ({os.strerror(number)})" for kind, number in errors.items())
        fix = finding.upgrade_kernel() if errno.EINVAL in errors.values() else _SHOW_CONFINEMENT
        return fail(f"The kernel refuses these namespaces: {refusals}.", fix)
    return ok(f"These namespaces can be made: {', '.join(flags)}.")


def namespaces(survey: Survey) -> Finding:
    return _try_namespaces(_NAMESPACES)


def time_namespace(survey: Survey) -> Finding:
    return _try_namespaces({"time": syscalls.CLONE_NEWTIME})


def seccomp(survey: Survey) -> Finding:
    # A kernel that has filters gets as far as reading this one, from the null address.
    number = _error_number(lambda: syscalls.prctl(_PR_SET_SECCOMP, _SECCOMP_MODE_FILTER))
    if number != errno.EFAULT:
        return fail(f"The kernel refuses seccomp filters: {os.strerror(number)}.", finding.upgrade_kernel())
    return ok("The kernel accepts seccomp filters.")


def selinux(survey: Survey) -> Finding:
    enforce = finding.read("/sys/fs/selinux/enforce")
    if enforce != "1":
        return ok("SELinux is permissive.") if enforce else skip("SELinux is not in use.")
    context = finding.read("/proc/self/attr/current")
    if ":unconfined_" not in context:
        return warn(
            f"SELinux confines this login as {context}, which may deny what a sandbox does.",
            finding.command("semanage", "login", "--add", "--seuser", "unconfined_u", survey.user),
        )
    return ok("SELinux is enforcing and this login is unconfined. Sandboxes get no label of their own.")
