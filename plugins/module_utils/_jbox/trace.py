"""--debug: prints each system call of the set-up, in C notation, before it is made."""

from __future__ import annotations

import fcntl
import json
import os
import sys
from typing import Any

from .._kernel import syscalls
from .._sandbox.lifecycle.launch import SPARE_FD

_OPEN_FLAGS = ("O_WRONLY", "O_RDWR", "O_CREAT", "O_EXCL", "O_TRUNC", "O_APPEND", "O_DIRECTORY", "O_NOFOLLOW", "O_PATH")
_FLAGS = {
    **{name: getattr(os, name) for name in (*_OPEN_FLAGS, "O_CLOEXEC")},
    **{name: value for name, value in vars(syscalls).items() if name.startswith(("CLONE_", "MS_"))},
}
# For a call, which argument holds flags, and how their names begin.
_FLAG_ARGUMENTS = {"mount": (3, "MS_"), "unshare": (0, "CLONE_"), "setns": (1, "CLONE_"), "open": (1, "O_")}
_MODE_ARGUMENTS = {"mkdir": 1, "chmod": 1, "fchmod": 1}
# Python announces its own calls as audit events. For each: the call, and which of the event's values it takes.
_EVENTS = {
    "open": ("open", (0, 2)),
    "os.chdir": ("chdir", (0,)),
    "os.chmod": ("chmod", (0, 1)),
    "os.chown": ("chown", (0, 1, 2)),
    "os.fork": ("fork", ()),
    "os.mkdir": ("mkdir", (0, 1)),
    "os.remove": ("unlink", (0,)),
    "os.symlink": ("symlink", (0, 1)),
}


def start() -> int:
    """Trace this process and its forks. Return the descriptor to give the keeper as its spare one."""
    output = fcntl.fcntl(1, fcntl.F_DUPFD_CLOEXEC, SPARE_FD)
    session = os.getsid(0)

    def print_call(name: str, *arguments: Any) -> None:
        fd = output if os.getsid(0) == session else SPARE_FD  # The keeper has a session of its own.
        _print(fd, in_c_notation(name, arguments))

    syscalls.trace_to(print_call)
    sys.addaudithook(_announce)
    return output


def _announce(event: str, details: tuple[Any, ...]) -> None:
    if event in _EVENTS and not (event == "open" and isinstance(details[0], int)):
        name, positions = _EVENTS[event]
        name = f"f{name}" if details and isinstance(details[0], int) else name
        syscalls.announce(name, *(details[each] for each in positions))


def in_c_notation(name: str, arguments: tuple[Any, ...]) -> str:
    words = [_value(each) for each in arguments]
    if name in _FLAG_ARGUMENTS:
        position, prefix = _FLAG_ARGUMENTS[name]
        words[position] = _flags(arguments[position], prefix)
    if name in _MODE_ARGUMENTS:
        words[_MODE_ARGUMENTS[name]] = f"0{arguments[_MODE_ARGUMENTS[name]]:o}"
    return f"{name}({', '.join(words)})"


def _flags(value: int, prefix: str) -> str:
    names = [name for name, bit in _FLAGS.items() if name.startswith(prefix) and value & bit]
    rest = value & ~sum(_FLAGS[name] for name in names)
    return "|".join([*names, *([hex(rest)] if rest else [])]) or "0"


def _value(argument: Any) -> str:
    if argument is None:
        return "NULL"
    if isinstance(argument, int):
        return hex(argument) if argument > 0x7FFF else str(argument)
    if isinstance(argument, tuple):
        return "{" + ", ".join(map(_value, argument)) + "}"
    return json.dumps(os.fsdecode(argument))


def stop(runtime: str, command: list[str]) -> None:
    """The runtime's calls are its own, and are not made up here."""
    syscalls.trace_to(None)
    what = "has made the inner namespaces, /proc and /dev, pivoted to the new root and executed"
    _print(1, f"/* {runtime} {what} {_value(tuple(command))} */")


def _print(fd: int, line: str) -> None:
    try:
        os.write(fd, f"{line}\n".encode())
    except BrokenPipeError:
        pass  # Or the call that was to be announced would seem to have failed.
