"""Reads a runtime's complaint. They all exit alike, so only their words say whether the command is at fault."""

from __future__ import annotations

import json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._errors import Kind

UNLOGGED = "it ended before it had opened its log"
_ABOUT_COMMAND = ('exec: "', "executable file ", "open executable", "is not executable", "is not a regular file")
_MISSING = ("no such file", "not found", "finding executable")


def kind_of_complaint(reason: str) -> Kind:
    return why_not_executed(reason) if any(words in reason for words in _ABOUT_COMMAND) else "runtime"


def why_not_executed(reason: str) -> Kind:
    return "not_found" if any(words in reason.lower() for words in _MISSING) else "not_executable"


def last_error(log: str) -> str:
    for line in reversed(log.splitlines()):
        try:
            entry = json.loads(line)
        except ValueError:
            continue
        if isinstance(entry, dict) and entry.get("level") in ("error", "fatal"):
            return str(entry.get("msg")).strip().rstrip(".")
    return ""
