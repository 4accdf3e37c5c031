"""Checks of what the options network, networks and outbound need."""

from __future__ import annotations

import os
from typing import Any

from ..._errors import CordonError
from ..._kernel import processes
from . import finding
from .finding import Finding, Survey, fail, ok, skip
from .programs import obstacle_to_trials

_OPEN_TUN = "chmod 666 /dev/net/tun"
_SHOW_MODULES = "modprobe -a veth nf_tables nft_chain_nat; dmesg | tail  # loads what a router needs, or shows why not"


def private(survey: Survey) -> Finding:
    path = processes.find_program("slirp4netns") or processes.find_program("pasta")
    if not path:
        return fail("network: private needs slirp4netns or pasta.", finding.install("slirp4netns"), ())
    try:
        os.close(os.open("/dev/net/tun", os.O_RDWR))
    except PermissionError:
        return fail(f"network: private needs /dev/net/tun, which {survey.user} may not open.", _OPEN_TUN, ())
    except OSError as error:
        fix = f"modprobe tun; mkdir -p /dev/net; test -c /dev/net/tun || mknod /dev/net/tun c 10 200; {_OPEN_TUN}"
        return fail(f"network: private needs /dev/net/tun: {error.strerror}.", fix, ())
    fix = finding.install("slirp4netns", again=path.endswith("slirp4netns"))
    return _try(survey, f"network: private, through {path},", fix, network="private")


def shared(survey: Survey) -> Finding:
    return _lacking_programs("networks") or _try_if_required(survey, "networks", networks=["trial"])


def outbound(survey: Survey) -> Finding:
    return _lacking_programs("outbound") or _try_if_required(
        survey, "outbound", network="private", outbound=["trial.invalid"]
    )


def _lacking_programs(option: str) -> Finding | None:
    packages = {"dnsmasq": ("dnsmasq-base", "dnsmasq"), "nft": ("nftables", "nftables")}
    missing = [name for name in packages if not processes.find_program(name)]
    if not missing:
        return None
    debian, fedora = map(" ".join, zip(*(packages[name] for name in missing)))
    return fail(f"The option {option} needs {' and '.join(missing)}.", finding.install(debian, fedora), ())


def _try_if_required(survey: Survey, option: str, **options: Any) -> Finding:
    """A router is slow to start, and few sandboxes have one."""
    if option not in survey.required:
        return ok(f"dnsmasq and nft are there for {option}. It is tried only when this check is required.")
    return _try(survey, f"the option {option}", _SHOW_MODULES, **options)


def _try(survey: Survey, feature: str, fix: str, **options: Any) -> Finding:
    if obstacle := obstacle_to_trials(survey) or survey.first_failed("runtime"):
        return skip(f"It cannot be tried until the {obstacle} check passes.")
    try:
        survey.try_runtime("auto", **options)
    except CordonError as error:
        return fail(f"A sandbox with {feature} does not start. {error}", fix, ())
    return ok(f"A sandbox with {feature} started.")
