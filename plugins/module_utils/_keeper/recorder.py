"""Decides each call that a sandbox's filter announces, and records it.

All that comes from the sandbox is a call's number and registers, and the name of its process. No pointer is followed.
"""

from __future__ import annotations

import errno
import re

from .._policies import allowance, libseccomp, rules, setuid
from .._policies.bpf import Program
from .tally import Counter, Tally

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .._kernel.notices import Notice
    from . import shapes

# Past this many kinds of denial, new ones are counted without their program and arguments, so the filter bounds them.
MAX_DETAILED = 256
_PERMITTED = [libseccomp.ACTION_CODES[action] for action in rules.PERMITTING]
_ERRNO_BITS = 0xFFFF


class Recorder:
    def __init__(self, plan: shapes.Listener, used: Tally | None, denied: Tally) -> None:
        self._program = Program(libseccomp.program(plan["enforced"]) or b"")
        self._guards_setuid, self._used, self._denied = plan["guards_setuid"], used, denied
        self._uses: dict[tuple[int, int, str], Counter] = {}
        if used is not None:
            for name in plan["unwatched"]:
                used.counter({"name": name, "origin": None})

    def decide(self, notice: Notice, origin: str) -> int | None:
        """Return the errno that the enforced filter gives, or None if it permits the call."""
        code, examined = self._program.decide(notice.architecture, notice.number, notice.arguments)
        if code in _PERMITTED:
            self._count_use(notice, origin)
            return None
        is_error = code & ~_ERRNO_BITS == libseccomp.ACTION_CODES[rules.ERRNO]
        number = code & _ERRNO_BITS if is_error else errno.ENOSYS
        name = libseccomp.name_of(notice.architecture, notice.number)
        reason = self._reason(name, notice.arguments, number)
        if reason == "listener" and not notice.arguments[2]:
            return errno.EFAULT  # Programs pass no filter to find out whether the kernel knows the flag.
        entry = allowance.entry_for(name, notice.arguments, examined) if reason == "policy" else None
        subject = {"name": name, "error": errno.errorcode.get(number, str(number)), "reason": reason, "allow": entry}
        self._count_denial(subject, _program_of(notice.thread))
        return number

    def _count_use(self, notice: Notice, origin: str) -> None:
        if self._used is None:
            return
        key = (notice.architecture, notice.number, origin)
        if key not in self._uses:
            self._uses[key] = self._used.counter({"name": libseccomp.name_of(*key[:2]), "origin": origin})
        self._uses[key].add_one()

    def _count_denial(self, subject: dict[str, Any], program: str) -> None:
        counted = {**subject, "program": program}
        if len(self._denied) >= MAX_DETAILED and counted not in self._denied:
            counted.update(program="", allow=subject["allow"] if isinstance(subject["allow"], str) else None)
        self._denied.counter(counted).add_one()

    def _reason(self, name: str, arguments: tuple[int, ...], number: int) -> str:
        if self._guards_setuid and setuid.refuses(name, arguments):
            return "volume"
        return "listener" if (name, number) == ("seccomp", errno.EBUSY) else "policy"


def _program_of(thread: int) -> str:
    """The name that its process gives itself, with nothing in it that a terminal or a template would act on."""
    try:
        with open(f"/proc/{thread}/status", "rb") as stream:
            process = next(int(line.split()[1]) for line in stream if line.startswith(b"Tgid:"))
        with open(f"/proc/{process}/comm", "rb") as stream:
            return re.sub(rb"[^\w .:+@/()\[\]-]", b"?", stream.read(64)[:-1]).decode()
    except (OSError, StopIteration):
        return ""
