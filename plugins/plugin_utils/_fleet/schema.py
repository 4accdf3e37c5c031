"""The sandbox options as voluptuous validators, which convert values just as the module's argument spec does."""

from __future__ import annotations

from typing import Any, Mapping

from ansible.module_utils.common.parameters import DEFAULT_TYPE_VALIDATORS

from ...module_utils._errors import CordonError
from ...module_utils._sandbox.spec.options import SANDBOX_OPTIONS
from ...module_utils._sandbox.spec.upkeep import UPKEEP_OPTIONS
from ...module_utils._store.location import check_name
from .._documents import Validator, mapping, one_of, sequence, shown, vol

_TYPE_NAMES = {
    "str": "text",
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "list": "a list",
    "dict": "keys and values",
}


def typed(kind: str) -> Validator:
    def check(value: Any) -> Any:
        try:
            if kind == "str" and isinstance(value, (Mapping, list)):
                raise TypeError
            return DEFAULT_TYPE_VALIDATORS[kind](value)
        except (TypeError, ValueError):
            # The value is left out, since it may be a secret.
            raise vol.Invalid(f"expected {_TYPE_NAMES[kind]}") from None

    return check


def name_of(kind: str) -> Validator:
    def check(value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, (str, int)):
            raise vol.Invalid(f"{shown(value)} is not a name")
        try:
            return check_name(kind, str(value))
        except CordonError as error:
            raise vol.Invalid(str(error)) from None

    return check


def _from_argument_spec(option: dict[str, Any]) -> Validator:
    if "options" in option:
        return mapping({name: _from_argument_spec(each) for name, each in option["options"].items()})
    if "choices" in option:
        return one_of("a choice", option["choices"])
    if "elements" in option:
        return vol.All(typed("list"), sequence(typed(option["elements"])))
    return typed(option["type"])


OPTIONS = {name: _from_argument_spec(option) for name, option in SANDBOX_OPTIONS.items()}

# What the sandbox module takes besides, apart from the name and the state.
SETTINGS = {
    "recreate": one_of("a choice", ("never", "on_image_change", "always")),
    **{name: _from_argument_spec(option) for name, option in UPKEEP_OPTIONS.items()},
}
