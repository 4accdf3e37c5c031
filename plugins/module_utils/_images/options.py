"""The options of the image module, which its action plugin checks too."""

from __future__ import annotations

from typing import Any, Mapping

from .._errors import CordonError
from . import healthcheck
from .entries import Limits

OPTIONS: dict[str, Any] = {
    "name": {"type": "str", "required": True},
    "state": {"type": "str", "choices": ["present", "absent"], "default": "present"},
    "src": {"type": "str"},
    "remote_src": {"type": "bool", "default": False},
    "checksum": {"type": "str"},
    "reference": {"type": "str"},
    "username": {"type": "str"},
    "password": {"type": "str", "no_log": True},
    "validate_certs": {"type": "bool", "default": True},
    "ca_path": {"type": "path"},
    "from_sandbox": {"type": "str"},
    "config": {
        "type": "dict",
        "options": {
            "cmd": {"type": "raw"},
            "entrypoint": {"type": "raw"},
            "env": {"type": "dict"},
            "user": {"type": "str"},
            "workdir": {"type": "str"},
            "labels": {"type": "dict"},
            "ports": {"type": "list", "elements": "raw"},
            "healthcheck": healthcheck.OPTION,
        },
    },
    "dest": {"type": "path"},
    "push": {"type": "str"},
    "push_from": {"type": "str", "choices": ["node", "controller"], "default": "node"},
    "max_size": {"type": "bytes", "default": "64G"},
    "max_entries": {"type": "int", "default": 2_000_000},
}
RULES: dict[str, Any] = {
    "mutually_exclusive": [("src", "from_sandbox")],
    "required_together": [("username", "password")],
    "required_by": {"checksum": "src", "reference": "src"},
}


def limits_of(options: Mapping[str, Any]) -> Limits:
    for name in ("max_size", "max_entries"):
        if options[name] is None or options[name] < 1:
            raise CordonError(f"{name} has to be a positive number.")
    return Limits(options["max_size"], options["max_entries"])
