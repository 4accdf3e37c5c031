"""Checks of the runtimes and the helper programs."""

from __future__ import annotations

from typing import Callable, Sequence

from ..._errors import CordonError
from ..._kernel import processes
from .. import runtimes
from . import finding
from .finding import PROFILES, Finding, Survey, fail, ok, skip, warn

# What a sandbox needs before any runtime is involved.
_FOUNDATIONS = ("kernel", "userns", "namespaces", "time_namespace", "seccomp")


def obstacle_to_trials(survey: Survey) -> str | None:
    """A failed check that would fail any trial of a runtime, too."""
    failed = [name for name in (*_FOUNDATIONS, "subid", "newuidmap") if survey.first_failed(name)]
    return next((name for name in failed if survey.found[name].blocks == PROFILES), None)


def runtime(survey: Survey) -> Finding:
    installed = [name for name in ("runc", "crun") if name in runtimes.installed()]
    if not installed:
        return fail("Neither runc nor crun is installed.", _install_runtime(installed))
    if obstacle := obstacle_to_trials(survey):
        return skip(f"{' and '.join(installed)} cannot be tried until the {obstacle} check passes.")
    working, failures = [], []
    for name in installed:
        try:
            survey.try_runtime(name)
            working.append(name)
        except CordonError as error:
            if error.kind == "proc_mount":  # No runtime is to blame.
                return fail(str(error), "findmnt --submounts /proc  # and unmask these, or use a virtual machine")
            failures.append(f"{name} does not start: {error.cause}")
    if not working:
        return fail(" ".join(failures), _install_runtime(installed))
    started = f"A sandbox started under {' and under '.join(working)}."
    if failures:
        return warn(f"{started} {failures[0]}", finding.install(min(set(installed) - set(working)), again=True))
    return ok(started)


def _install_runtime(broken: Sequence[str]) -> str:
    """Every release of the Fedora family has crun, and RHEL 10 has no runc."""
    name = "crun" if finding.uses_dnf() else "runc"
    return finding.install(name, again=name in broken)


def init(survey: Survey) -> Finding:
    if path := runtimes.find_init():
        return ok(f"{path} is the init of sandboxes.")
    detail = "There is no catatonit, so each image's own /bin/sh stands in as init."
    return fail(detail, finding.install("catatonit"), ())


def lxcfs(survey: Survey) -> Finding:
    if finding.read("/var/lib/lxcfs/proc/meminfo"):
        return ok("lxcfs is running.")
    fix = f"{finding.install('lxcfs')} && systemctl enable --now lxcfs"
    return fail("Without lxcfs, /proc in a sandbox shows the node's memory and CPUs, not its limits.", fix, ())


def helper(program: str, purpose: str) -> Callable[[Survey], Finding]:
    """The check of a program that only one feature needs, and whose package has its name."""

    def check(survey: Survey) -> Finding:
        path = processes.find_program(program)
        if not path:
            return fail(f"{program} is not installed. Only {purpose} need it.", finding.install(program), ())
        try:
            status, output = processes.run_program([path, "--version"])
        except OSError as error:
            status, output = 1, str(error.strerror)
        if status:
            detail = f"{path} does not run: {output[-200:]!r}. Only {purpose} need it."
            return fail(detail, finding.install(program, again=True), ())
        return ok(f"{path} is there for {purpose}.")

    return check
