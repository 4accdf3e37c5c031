"""All the checks, in order, and the verdict on each profile."""

from __future__ import annotations

from typing import Any, Callable, NamedTuple

from ..._errors import CordonError, describe
from . import gvisor, identities, kernel, networking, programs, services, storage
from .finding import PROFILES, Finding, Survey, fail, skip


class Check(NamedTuple):
    probe: Callable[[Survey], Finding]
    after: tuple[str, ...] = ()  # If one of these failed, this one could only repeat the failure.


CHECKS = {
    "kernel": Check(kernel.system_calls),
    "userns": Check(kernel.user_namespaces),
    "namespaces": Check(kernel.namespaces, ("userns",)),
    "time_namespace": Check(kernel.time_namespace, ("userns",)),
    "seccomp": Check(kernel.seccomp),
    "state_dir": Check(storage.state_dir),
    "space": Check(storage.space, ("state_dir",)),
    "overlayfs": Check(storage.overlayfs, ("userns", "namespaces", "state_dir", "space")),
    "idmap": Check(storage.idmapped_mounts, ("kernel", "userns", "namespaces", "state_dir", "space", "overlayfs")),
    "subid": Check(identities.subordinate_ids),
    "newuidmap": Check(identities.mapping_helpers),
    "runtime": Check(programs.runtime),
    "runsc": Check(gvisor.program),
    "yama": Check(gvisor.yama),
    "selinux": Check(kernel.selinux),
    "cgroups": Check(services.cgroups),
    "linger": Check(services.linger),
    "init": Check(programs.init),
    "network": Check(networking.private),
    "dbus_proxy": Check(programs.helper("xdg-dbus-proxy", "D-Bus grants")),
    "lxcfs": Check(programs.lxcfs),
    "skopeo": Check(programs.helper("skopeo", "images from registries")),
    "mmdebstrap": Check(programs.helper("mmdebstrap", "images built from packages")),
    "zstd": Check(programs.helper("zstd", "images compressed with zstd")),
    "networks": Check(networking.shared),
    "outbound": Check(networking.outbound),
}


def run(survey: Survey) -> dict[str, Any]:
    for name, check in CHECKS.items():
        found = _probe(survey, check)
        if name in survey.required and found.status in ("warn", "fail"):
            found = found._replace(status="fail", blocks=PROFILES)
        survey.found[name] = found
    blocked = {profile for found in survey.found.values() if found.status == "fail" for profile in found.blocks}
    return {
        "ready": blocked.isdisjoint(survey.profiles),
        "profiles": {profile: profile not in blocked for profile in survey.profiles},
        "user": survey.user,
        "checks": [
            {"id": name, "status": _status(found, survey.profiles), "detail": found.detail, "fix": found.fix}
            for name, found in survey.found.items()
        ],
    }


def _probe(survey: Survey, check: Check) -> Finding:
    if obstacle := survey.first_failed(*check.after):
        return skip(f"It cannot be tried until the {obstacle} check passes.")
    try:
        return check.probe(survey)
    except (CordonError, OSError) as error:
        return fail(f"The check could not finish: {describe(error)}", "dmesg | tail  # may show why")


def _status(found: Finding, profiles: list[str]) -> str:
    return "warn" if found.status == "fail" and set(found.blocks).isdisjoint(profiles) else found.status
