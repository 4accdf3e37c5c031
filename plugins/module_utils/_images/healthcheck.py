"""Health checks, as an image's configuration holds them and as a task gives them."""

from __future__ import annotations

import re

from .._errors import CordonError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Mapping, TypedDict

    class Check(TypedDict):
        """A check that can be run. Times are in seconds."""

        argv: list[str]
        interval: float
        timeout: float
        retries: int
        start_period: float


OPTION: dict[str, Any] = {
    "type": "dict",
    "options": {
        "test": {"type": "raw"},
        "interval": {"type": "str"},
        "timeout": {"type": "str"},
        "retries": {"type": "int"},
        "start_period": {"type": "str"},
    },
}
_TIMES = {"interval": "Interval", "timeout": "Timeout", "start_period": "StartPeriod"}
_DEFAULTS = {"interval": 30, "timeout": 30, "start_period": 0, "retries": 3}
_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}
_PART = r"([0-9]{1,9}(?:\.[0-9]{1,9})?) *(ms|s|m|h) *"
_SHORTEST, _LONGEST = 0.1, 86400
_MAX_RETRIES = 10_000
_NANOSECONDS = 10**9


def from_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a task gives, in the form that an image has them."""
    found = {key: _nanoseconds(name, given[name]) for name, key in _TIMES.items() if given.get(name) is not None}
    if given.get("retries") is not None:
        if not 1 <= given["retries"] <= _MAX_RETRIES:
            raise CordonError(f"healthcheck.retries is {given['retries']}.", f"Give 1 to {_MAX_RETRIES}.")
        found["Retries"] = given["retries"]
    return found if given.get("test") is None else {**found, "Test": _test(given["test"])}


def normalised(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a task gives, in one form that a task could give again."""
    found = from_options(given)
    times = {name: found[key] / _NANOSECONDS for name, key in _TIMES.items() if key in found}
    return {**times, **{key.lower(): found[key] for key in ("Test", "Retries") if key in found}}


def from_image(found: object) -> dict[str, Any]:
    """What can be used of an image's own, which is not trusted."""
    if not isinstance(found, dict) or not _is_test(found.get("Test")):
        return {}
    numbers = {key: found.get(key) for key in (*_TIMES.values(), "Retries")}
    return {"Test": found["Test"], **{key: each for key, each in numbers.items() if type(each) is int and each > 0}}


def resolve(of_image: Mapping[str, Any], own: Mapping[str, Any]) -> Check | None:
    """Each of a sandbox's own settings takes the place of its image's."""
    merged = {**of_image, **own}
    kind, *words = merged.get("Test") or ["NONE"]
    if kind == "NONE":
        return None

    def seconds(name: str, least: float) -> float:
        given = merged.get(_TIMES[name], _DEFAULTS[name] * _NANOSECONDS)
        return max(min(given, _LONGEST * _NANOSECONDS) / _NANOSECONDS, least)

    return {
        "argv": words if kind == "CMD" else ["/bin/sh", "-c", " ".join(words)],
        "interval": seconds("interval", _SHORTEST),
        "timeout": seconds("timeout", _SHORTEST),
        "retries": min(merged.get("Retries", _DEFAULTS["retries"]), _MAX_RETRIES),
        "start_period": seconds("start_period", 0),
    }


def _test(given: object) -> list[str]:
    words = [_word(each) for each in (given if isinstance(given, list) else [given])]
    first = words[0] if words else ""
    if not isinstance(given, list):
        words = ["NONE"] if first.strip().upper() == "NONE" else ["CMD-SHELL", first]
    elif first.upper() in ("NONE", "CMD", "CMD-SHELL"):
        words[0] = first.upper()
    else:
        words.insert(0, "CMD")
    if not _is_test(words):
        raise CordonError("healthcheck.test is no command.", "Give a line for the shell, a list of words, or NONE.")
    return words


def _word(value: object) -> Any:
    """YAML reads the commands true and false as booleans."""
    if isinstance(value, (dict, list)) or value is None:
        raise CordonError("healthcheck.test has a word that is not text.", "Put it in quotes.")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _is_test(words: object) -> bool:
    if not isinstance(words, list) or not all(isinstance(each, str) and "\0" not in each for each in words):
        return False
    return words[:1] == ["NONE"] or (len(words) > 1 and words[0] in ("CMD", "CMD-SHELL") and bool(words[1].strip()))


def _nanoseconds(name: str, given: object) -> int:
    text = re.sub(r"^([0-9.]+)$", r"\1s", str(given).strip().lower())
    least = 0 if name == "start_period" else _SHORTEST
    seconds = sum(float(number) * _UNITS[unit] for number, unit in re.findall(_PART, text[:100]))
    if not re.fullmatch(f"(?:{_PART}){{1,4}}", text) or not least <= seconds <= _LONGEST:
        raise CordonError(
            f"healthcheck.{name} is {str(given)[:100]!r}.",
            f"Give from {least} seconds to a day, as a number of seconds or like 500ms or 1m30s.",
        )
    return round(seconds * 1000) * _NANOSECONDS // 1000
