"""Validates custom profiles, and flattens each to a built-in base and the options above it."""

from __future__ import annotations

from typing import Any, Dict, Mapping

from ...module_utils._errors import CordonError
from ...module_utils._sandbox.spec.profiles import PROFILES
from ...module_utils._sandbox.spec.spec import merge_options
from .._documents import mapping, shown, suggestion, validate, vol
from .schema import OPTIONS, name_of

Profiles = Dict[str, Dict[str, Any]]

_SOURCE = "The variable cordon_profiles"
_PROFILE = mapping(
    {
        vol.Optional("base", default="default"): name_of("profile"),
        **{name: check for name, check in OPTIONS.items() if name != "profile"},
    }
)


def resolve(defined: Any) -> Profiles:
    if not isinstance(defined, Mapping):
        raise CordonError(f"{_SOURCE} is not a dictionary.", "Map each name to a base and sandbox options.")
    profiles = validate({name_of("profile"): _PROFILE}, dict(defined), _SOURCE)
    for name in profiles.keys() & PROFILES.keys():
        raise CordonError(f"{_SOURCE} redefines the built-in {name!r}.", f"Choose another name, with base: {name}.")
    return {name: _flatten(name, profiles) for name in profiles}


def _flatten(name: str, profiles: Profiles) -> dict[str, Any]:
    chain = [name]
    while (base := profiles[chain[-1]]["base"]) not in PROFILES:
        if base in chain:
            raise CordonError(
                f"{_SOURCE} has a circle of bases: {', '.join([*chain, base])}.", "Start from a built-in."
            )
        if base not in profiles:
            hint = suggestion(base, [each for each in (*PROFILES, *profiles) if each not in chain])
            raise CordonError(f"{_SOURCE} is not valid. {chain[-1]}.base: there is no profile {base!r}.", hint)
        chain.append(base)
    options: dict[str, Any] = {}
    for each in reversed(chain):
        options = merge_options(options, {key: value for key, value in profiles[each].items() if key != "base"})
    return {"base": base, "options": options}


def apply(options: dict[str, Any], profiles: Profiles) -> dict[str, Any]:
    name = str(options.get("profile") or "default")
    if name in PROFILES:
        return options
    if name not in profiles:
        hint = suggestion(name, [*PROFILES, *profiles])
        raise CordonError(f"There is no profile {shown(name)}, built in or in cordon_profiles.", hint)
    # Options without an image would only amend a sandbox, so the profile's image has to count as one of them.
    image = options.get("image") or profiles[name]["options"].get("image")
    return {**options, **({"image": image} if image else {}), "_custom_profile": profiles[name]}
