"""An image's configuration: what is kept of a source's, and what the option `config` lays over that."""

from __future__ import annotations

import re
import shlex
from typing import Any, Mapping

from .._errors import CordonError
from . import healthcheck

# These decide how the image's command runs, so they are part of its ID. The other keys only describe it.
_DECISIVE = {"Env": list, "Entrypoint": list, "Cmd": list, "User": str, "WorkingDir": str, "StopSignal": str}
_NAMED = ("Env", "Labels", "ExposedPorts", "Healthcheck")
_PORT = re.compile(r"([0-9]{1,5})(?:/(tcp|udp|sctp))?")


def kept(config: Any) -> dict[str, Any]:
    """Raises TypeError for a decisive key that is not valid. What is not valid of the others is left out."""
    found = {key: value for key, value in config.items() if key in _DECISIVE and value}
    for key, value in found.items():
        if not isinstance(value, _DECISIVE[key]) or "\0" in "".join(value):
            raise TypeError(f"{key} is not valid")
    labels, ports = (_as_dict(config.get(key)) for key in ("Labels", "ExposedPorts"))
    found["Labels"] = {name: value for name, value in labels.items() if _is_text(name) and _is_text(value)}
    found["ExposedPorts"] = {port: {} for port in ports if _PORT.fullmatch(port)}
    found["Healthcheck"] = healthcheck.from_image(config.get("Healthcheck"))
    return {key: value for key, value in found.items() if value}


def decisive(config: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key in _DECISIVE}


def parse(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """The option `config`, under an image's keys. An empty value, or None among the named ones, takes one away."""
    readers: dict[str, tuple[str, Any]] = {
        "cmd": ("Cmd", _words),
        "entrypoint": ("Entrypoint", _words),
        "env": ("Env", _named_values),
        "labels": ("Labels", _named_values),
        "user": ("User", _user),
        "workdir": ("WorkingDir", _workdir),
        "ports": ("ExposedPorts", lambda what, ports: {_port(each): {} for each in ports}),
        "healthcheck": ("Healthcheck", lambda what, check: healthcheck.from_options(check)),
    }
    named = {name: value for name, value in (given or {}).items() if value is not None}
    return {readers[name][0]: readers[name][1](f"config.{name}", value) for name, value in named.items()}


def overlaid(base: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    config = {**base, **settings}
    if "Entrypoint" in settings and "Cmd" not in settings:  # The base's arguments were meant for another program.
        config.pop("Cmd", None)
    below = {**base, "Env": dict(each.partition("=")[::2] for each in base.get("Env", []))}
    for key in filter(settings.__contains__, _NAMED):
        merged = {**below.get(key, {}), **settings[key]}
        config[key] = {name: value for name, value in merged.items() if value is not None}
    if "Env" in settings:
        config["Env"] = [f"{name}={value}" for name, value in config["Env"].items()]
    if config.get("Healthcheck") and "Test" not in config["Healthcheck"]:
        raise CordonError("config.healthcheck has no test, and the base image has none.", "Give one.")
    return kept(config)


def _as_dict(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _is_text(value: object) -> bool:
    return isinstance(value, str) and not re.search("[\0\ud800-\udfff]", value)


def _text(what: str, value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if not isinstance(value, (str, int, float)) or not _is_text(text):
        raise CordonError(f"{what} holds something that is not text.", "Put it in quotes, and leave out NUL bytes.")
    return text


def _words(what: str, value: object) -> list[str]:
    try:
        return [_text(what, each) for each in value] if isinstance(value, list) else shlex.split(_text(what, value))
    except ValueError as error:
        raise CordonError(f"Cannot split {what} into words: {error}.", "Give it as a list.") from None


def _named_values(what: str, given: Mapping[Any, Any]) -> dict[str, str | None]:
    found = {_text(what, name): None if value is None else _text(what, value) for name, value in given.items()}
    if any(not name or "=" in name for name in found):
        raise CordonError(f"A name in {what} is empty or holds '='.", "Write NAME: value.")
    return dict(sorted(found.items()))


def _user(what: str, value: str) -> str:
    if not re.fullmatch(r"([^:\s]{1,256}(:[^:\s]{1,256})?)?", _text(what, value)):
        raise CordonError(f"{what} is {value[:200]!r}.", "Write a name or a UID, and then :group if you like.")
    return value


def _workdir(what: str, value: str) -> str:
    if _text(what, value) and not value.startswith("/"):
        raise CordonError(f"{what} is {value[:200]!r}.", "Give an absolute path in the image.")
    return value


def _port(value: object) -> str:
    match = _PORT.fullmatch(str(value).strip().lower())
    if not match or not 0 < int(match[1]) < 65536:
        raise CordonError(
            f"{str(value)[:200]!r} in config.ports is not a port.",
            "Write 8080 or 53/udp. A port of the node belongs in the sandbox's ports.",
        )
    return f"{int(match[1])}/{match[2] or 'tcp'}"
