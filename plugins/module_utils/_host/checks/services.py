"""Checks of cgroups and of the login manager, which limits and the system profile depend on."""

from __future__ import annotations

import os
import re
import subprocess

from .. import systemd
from ..cgroups import ROOT, unified_root
from . import finding, mounts
from .finding import Finding, Survey, command, fail, ok, skip

_CONTROLLERS = ("cpu", "memory", "pids")
_BLOCKS = ("system",)
_LOSS = "Limits and the system profile will not work."
_OWN_CONTROLLERS = f"cut -d: -f3- /proc/self/cgroup | xargs -d '\\n' -I@ cat {ROOT}@/cgroup.controllers"


def cgroups(survey: Survey) -> Finding:
    unified = unified_root() == ROOT
    if disabled := _disabled_at_boot():
        detail = f"The kernel's option cgroup_disable turns off the {disabled} controller. {_LOSS}"
        return fail(detail, finding.boot_without("cgroup_disable"), _BLOCKS)
    if unified and (absent := _lacking(finding.read(f"{ROOT}/cgroup.controllers"))):
        fix = "cat /proc/cgroups  # shows whether the kernel has it; if so, a container or a v1 mount withholds it"
        return fail(f"The kernel offers no {absent} controller. {_LOSS}", fix, _BLOCKS)
    if survey.is_root:
        return _in_scope(survey) if unified and systemd.is_running() else _directly(unified)
    if not systemd.is_running():
        fix = f"{finding.install('systemd-sysv', 'systemd')}  # and reboot; or run such sandboxes as root"
        return fail(f"Without systemd, nothing delegates a cgroup to {survey.user}. {_LOSS}", fix, _BLOCKS)
    if not unified:
        return fail(f"Cgroup v1 cannot be delegated to {survey.user}. {_LOSS}", _boot_with_v2(), _BLOCKS)
    return _in_scope(survey)


def _disabled_at_boot() -> str:
    named = ",".join(re.findall(r"\bcgroup_disable=(\S+)", finding.read("/proc/cmdline"))).split(",")
    # Some kernels have an option that turns a controller on again.
    offered = finding.read(f"{ROOT}/cgroup.controllers").split()
    offered += [name for mount in mounts.table() if mount.kind == "cgroup" for name in mount.options]
    return " and ".join(name for name in _CONTROLLERS if name in named and name not in offered)


def _boot_with_v2() -> str:
    option = "systemd.unified_cgroup_hierarchy"
    return finding.boot_without(option, "systemd.legacy_systemd_cgroup_controller", instead=f"{option}=1")


def _lacking(controllers: str) -> str:
    return " or ".join(name for name in _CONTROLLERS if name not in controllers.split())


def _directly(unified: bool) -> Finding:
    hierarchies = {name: m.point for m in mounts.table() if m.kind == "cgroup" for name in m.options}
    if not unified and (absent := [name for name in _CONTROLLERS if name not in hierarchies]):
        steps = [f"mkdir -p {ROOT}/{name} && mount -t cgroup -o {name} cgroup {ROOT}/{name}" for name in absent]
        fix = " && ".join(steps) if hierarchies else f"mount -t cgroup2 cgroup2 {ROOT}"
        return fail(f"No cgroup hierarchy has the {' or '.join(absent)} controller. {_LOSS}", fix, _BLOCKS)
    refusals = {}
    for point in [ROOT] if unified else [hierarchies[name] for name in _CONTROLLERS]:
        trial = f"{point}/cordon-trial-{os.urandom(6).hex()}"
        try:
            os.mkdir(trial)
            os.rmdir(trial)
        except OSError as error:
            refusals[point] = error.strerror
    if refusals:
        where = ", ".join(f"{point} ({reason})" for point, reason in refusals.items())
        fix = " && ".join(command("mount", "-o", "remount,bind,rw", point) for point in refusals)
        return fail(f"Root cannot make a cgroup in {where}. {_LOSS}", fix, _BLOCKS)
    if not unified_root():
        beside = f"mkdir -p {ROOT}/unified && mount -t cgroup2 cgroup2 {ROOT}/unified"
        fix = _boot_with_v2() if systemd.is_running() else beside
        return fail("Only cgroup v1 is mounted. Limits work, but the system profile needs v2.", fix, _BLOCKS)
    return ok(f"Root can make cgroups (v{2 if unified else 1}) with cpu, memory and pids.")


def _in_scope(survey: Survey) -> Finding:
    uid = survey.account.pw_uid
    scope = systemd.scope_command(f"cordon-trial-{os.urandom(6).hex()}")
    failure, controllers = _controllers_in(scope) if scope else ("their systemd manager is not running", "")
    if failure:
        fix = "systemctl daemon-reexec"
        if not survey.is_root:
            steps = [_enable_linger(survey), f"systemctl start user@{uid}.service"]
            if not os.path.exists("/usr/lib/systemd/user/dbus.socket"):
                steps.insert(0, finding.install("dbus-user-session", "dbus"))
            fix = " && ".join(steps)
        return fail(f"systemd-run cannot make a scope for {survey.user}: {failure.rstrip('.')}. {_LOSS}", fix, _BLOCKS)
    if absent := _lacking(controllers):
        return fail(f"No {absent} controller is delegated to {survey.user}. {_LOSS}", _delegate(survey), _BLOCKS)
    return ok(f"systemd delegates cpu, memory and pids to {survey.user}'s scopes (cgroup v2).")


def _controllers_in(scope: list[str]) -> tuple[str, str]:
    """Why the scope could not be made, or else the controllers that it got."""
    argv = [*scope, "/bin/sh", "-c", _OWN_CONTROLLERS]
    environment = {"PATH": "/usr/bin:/bin", "XDG_RUNTIME_DIR": systemd.runtime_folder()}
    try:
        done = subprocess.run(argv, env=environment, input="", capture_output=True, text=True, timeout=60)
    except subprocess.TimeoutExpired:
        return "systemd does not answer", ""
    return (done.stderr.strip() or "it failed") if done.returncode else "", done.stdout


def _delegate(survey: Survey) -> str:
    uid = survey.account.pw_uid
    folder = f"/etc/systemd/system/user@{uid}.service.d"
    as_user = command("runuser", "-u", survey.user, "--", "env", f"XDG_RUNTIME_DIR=/run/user/{uid}")
    return (
        f"mkdir -p {folder} && printf '[Service]\\nDelegate=cpu memory pids\\n' >{folder}/zz-cordon.conf && "
        # A reload alone leaves a running unit's controllers as they are. Setting any cgroup property applies them.
        f"systemctl daemon-reload && systemctl set-property --runtime user@{uid}.service TasksAccounting=yes && "
        f"{as_user} systemctl --user daemon-reexec"
    )


def _enable_linger(survey: Survey) -> str:
    """loginctl takes digits for a UID, even where they are a name."""
    return command("loginctl", "enable-linger", survey.account.pw_uid if survey.user.isdigit() else survey.user)


def linger(survey: Survey) -> Finding:
    if survey.is_root or not systemd.is_running():
        return skip("Root's sandboxes outlive a login." if survey.is_root else "No systemd ends processes at logout.")
    if not os.path.exists(f"/var/lib/systemd/linger/{survey.user}"):
        detail = f"{survey.user} does not linger, so logging out may end their sandboxes."
        return fail(detail, _enable_linger(survey), _BLOCKS)
    return ok(f"{survey.user} lingers, so sandboxes outlive a login.")
