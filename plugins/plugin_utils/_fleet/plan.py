"""Checks the sandboxes that an inventory declares for a node, and works out what they need of that node."""

from __future__ import annotations

from typing import Any, NamedTuple

from ...module_utils._errors import CordonError
from ...module_utils._images.options import OPTIONS as IMAGE_OPTIONS
from ...module_utils._sandbox.spec import grants, networking
from ...module_utils._sandbox.spec.profiles import COMMON, PROFILES
from ...module_utils._sandbox.spec.spec import merge_options
from .._documents import mapping, one_of, sequence, validate, vol
from . import profiles
from .schema import OPTIONS, SETTINGS, name_of, typed

_SHARED = {**OPTIONS, **SETTINGS, "state": one_of("a state", ("started", "healthy", "stopped", "absent"))}
_SANDBOX = mapping({vol.Required("name", msg="a sandbox needs a name"): name_of("sandbox"), **_SHARED})
_IMAGE = mapping(
    {
        vol.Required("name", msg="an image needs a name"): name_of("image"),
        **dict.fromkeys([*IMAGE_OPTIONS.keys() - {"name"}, "mmdebstrap"], object),
    }
)
_POLICY = mapping(
    {vol.Required("name", msg="a policy needs a name"): name_of("policy")}, ignored=lambda key: key != "name"
)
_NETWORK = mapping(
    {
        vol.Required("name", msg="a network needs a name"): name_of("network"),
        **dict.fromkeys(("subnet", "gateway"), typed("str")),
        "state": one_of("a state", ("present", "absent")),
    }
)


class Needs(NamedTuple):
    profiles: list[str]
    runtimes: list[str]
    features: list[str]
    gvisor: bool


def declared(listed: Any, defaults: Any) -> list[dict[str, Any]]:
    """The sandbox module's arguments for each."""
    shared = validate(mapping(_SHARED), defaults, "The variable sandboxes_defaults")
    sandboxes: dict[str, dict[str, Any]] = {}
    for own in validate(sequence(_SANDBOX), listed, "The variable sandboxes_list"):
        if own["name"] in sandboxes:
            raise CordonError(f"sandboxes_list has the name {own['name']!r} twice.", "Remove or rename one.")
        labels = {**shared.get("labels", {}), **own.get("labels", {})}
        sandboxes[own["name"]] = {
            "state": "started",
            "autostart": False,
            **merge_options(shared, own),
            "labels": labels,
        }
    return list(sandboxes.values())


def check_content(images: Any, policies: Any) -> None:
    """The mistakes that can be told without reading any source."""
    validate(sequence(_IMAGE), images, "The variable images_list")
    validate(sequence(_POLICY), policies, "The variable sandboxes_policies")


def networks(listed: Any, sandboxes: list[dict[str, Any]], custom: Any) -> list[dict[str, str]]:
    """The network module's arguments for those that are declared, and then for any other that a sandbox joins."""
    found: dict[str, dict[str, str]] = {}
    for own in validate(sequence(_NETWORK), listed, "The variable sandboxes_networks"):
        if own["name"] in found:
            raise CordonError(f"sandboxes_networks has the name {own['name']!r} twice.", "Remove or rename one.")
        found[own["name"]] = {"state": "present", **own}
    for sandbox in _wanted(sandboxes, custom):
        for name, _, _ in networking.networks(sandbox.get("networks", [])):
            if found.setdefault(name, {"name": name, "state": "present"})["state"] == "absent":
                cause = f"The sandbox {sandbox['name']!r} joins the network {name!r}, which is declared absent."
                raise CordonError(cause, "Change one of the two.")
    return list(found.values())


def needs(sandboxes: list[dict[str, Any]], images: list[dict[str, Any]], custom: Any) -> Needs:
    wanted = _wanted(sandboxes, custom)
    allowlists = [networking.outbound(each.get("outbound")) for each in wanted]
    granted = [grants.parse(each.get("grants", {})) for each in wanted]
    features = {
        "network": any(each.get("network") == "private" for each in wanted),
        "networks": any(each.get("networks") for each in wanted),
        "outbound": any(each is not None for each in allowlists),
        "dbus_proxy": any(each.session_bus or each.system_bus for each in granted),
        "skopeo": any(map(_needs_skopeo, images)),
    }
    gvisor = any(each["runtime"] == "runsc" and not each.get("runsc_path") for each in wanted)
    return Needs(
        profiles=sorted({each["base"] for each in wanted} - {"strict"} | ({"strict"} if gvisor else set())),
        runtimes=sorted({each["runtime"] for each in wanted} & {"runc", "crun"}),
        features=[name for name, needed in features.items() if needed],
        gvisor=gvisor,
    )


def _needs_skopeo(image: dict[str, Any]) -> bool:
    pulls = image.get("remote_src") and str(image.get("src")).startswith("docker://")
    return bool(pulls or (image.get("push") and image.get("push_from") != "controller"))


def _wanted(sandboxes: list[dict[str, Any]], custom: Any) -> list[dict[str, Any]]:
    resolved = profiles.resolve(custom or {})
    return [_settings(each, resolved) for each in sandboxes if each["state"] != "absent"]


def _settings(sandbox: dict[str, Any], resolved: profiles.Profiles) -> dict[str, Any]:
    options = profiles.apply(sandbox, resolved)
    if not options.get("image"):
        raise CordonError(f"The sandbox {sandbox['name']!r} needs an image.", "Set image, or a profile that has one.")
    custom = options.get("_custom_profile") or {"base": options.get("profile", "default"), "options": {}}
    return {**COMMON, **PROFILES[custom["base"]], **custom["options"], **options, "base": custom["base"]}
