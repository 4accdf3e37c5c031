"""Checks of gVisor, and of the kernel setting that can keep it from starting."""

from __future__ import annotations

import mmap
import os

from ..._errors import CordonError
from .. import runsc
from . import finding
from .finding import PROFILES, Finding, Survey, command, fail, ok, skip, warn
from .programs import obstacle_to_trials

_FIRST_USABLE_RELEASE = 20230101
_DOES_NOT_START = "gVisor does not start"


def _blocks(survey: Survey) -> tuple[str, ...]:
    return PROFILES if survey.runsc_path or survey.runsc_checksum or "runsc" in survey.required else ("strict",)


def program(survey: Survey) -> Finding:
    blocks = _blocks(survey)
    wanted = not set(blocks).isdisjoint(survey.profiles)
    try:
        path, fd = runsc.open_verified(survey.runsc_path, survey.runsc_checksum)
    except runsc.Unsafe as error:
        return fail(error.cause, error.mend, blocks)
    except CordonError as error:
        if isinstance(error, runsc.NotInstalled) and not wanted:
            return skip("gVisor is not installed. Only the strict profile and runtime: runsc need it.")
        pin = " In the fix, give the version whose runsc has your runsc_checksum." if survey.runsc_checksum else ""
        return fail(error.cause + pin, _install(survey), blocks)
    try:
        release = runsc.release(f"/proc/{os.getpid()}/fd/{fd}")
        unpinned_digest = None if survey.runsc_checksum or runsc.read_pins(path) else runsc.digest_of(fd)
    finally:
        os.close(fd)
    name = f"{path} (release {release or 'unknown'})"
    if release and release < _FIRST_USABLE_RELEASE:
        return fail(f"{name} is known to be bad: statx fails in it, and so ls and stat.", _install(survey), blocks)
    if wanted and (trouble := _try(survey, path)):
        return trouble
    tried = "A sandbox started under it." if wanted else "It was not started, since these profiles do not need it."
    if unpinned_digest:
        fix = command("printf", r"%s  %s\n", unpinned_digest, os.path.basename(path))
        fix += f" | {command('install', '-m', '644', '/dev/stdin', path + runsc.PIN_SUFFIX)}"
        return warn(f"No checksum is pinned for {name}; the fix pins the file as it is now. {tried}", fix)
    if unpinned := runsc.unpinned_sidecars(path, survey.runsc_checksum):
        return warn(f"The checksum of {name} does not cover {', '.join(unpinned)}. {tried}", _install(survey))
    return ok(f"{name} has the pinned SHA-512. {tried}")


def _try(survey: Survey, path: str) -> Finding | None:
    if obstacle := obstacle_to_trials(survey) or survey.first_failed("runtime"):
        return skip(f"{path} cannot be tried until the {obstacle} check passes.")
    try:
        survey.try_runtime("runsc", runsc_path=path, runsc_checksum=survey.runsc_checksum or "")
    except CordonError as error:
        enforcing = finding.read("/sys/fs/selinux/enforce") == "1"
        if enforcing and not _may_make_code():
            detail = (
                "SELinux denies gVisor the executable memory that it needs. The fix allows it to other programs too."
            )
            return fail(detail, _allow_execmem(), _blocks(survey))
        hint = " SELinux is enforcing, and may be the cause." if enforcing else ""
        return fail(f"{_DOES_NOT_START}: {error.cause}{hint}", _install(survey), _blocks(survey))
    return None


def _may_make_code() -> bool:
    try:
        mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE, mmap.PROT_WRITE | mmap.PROT_EXEC).close()
    except PermissionError:
        return False
    return True


def _allow_execmem() -> str:
    """Fedora's policy has the opposite switch to Debian's."""
    is_fedoras = os.path.exists("/sys/fs/selinux/booleans/deny_execmem")
    return f"setsebool -P {'deny_execmem off' if is_fedoras else 'allow_execmem on'}"


def _install(survey: Survey) -> str:
    dest = f" dest={command(os.path.dirname(survey.runsc_path))}" if survey.runsc_path else ""
    return finding.on_controller("-m", "cordon.linux.gvisor", "-a", f"version=latest{dest}")


def yama(survey: Survey) -> Finding:
    name = "kernel.yama.ptrace_scope"
    scope = finding.sysctl(name)
    if not scope:
        return skip("Yama is not in use.")
    if scope == "3":
        detail = f"{name} is 3, which gVisor and private networks cannot work under, and only a reboot lowers it."
        return fail(detail, f"{finding.keep_sysctl(name, 1)}  # and reboot", _blocks(survey))
    if scope == "2" and survey.found["runsc"].detail.startswith(_DOES_NOT_START):
        detail = f"{name} is 2, under which older gVisor releases cannot start. A newer release also mends this."
        return fail(detail, finding.set_sysctl(name, 1), _blocks(survey))
    return ok(f"{name} is {scope}.")
