"""Asks the node's libseccomp, which runc and crun compile filters with, what it makes of ours."""

from __future__ import annotations

import ctypes
import functools
import os

from .._errors import CordonError
from .._kernel import syscalls
from . import calls, rules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterable

    from .rules import Json, Verdict

ACTION_CODES = {
    rules.KILL_PROCESS: 0x80000000,
    rules.KILL_THREAD: 0,
    rules.TRAP: 0x30000,
    rules.ERRNO: 0x50000,
    rules.NOTIFY: 0x7FC00000,
    rules.TRACE: 0x7FF00000,
    rules.LOG: 0x7FFC0000,
    rules.ALLOW: 0x7FFF0000,
}
OPERATORS = tuple(f"SCMP_CMP_{name}" for name in ("NE", "LT", "LE", "EQ", "GE", "GT", "MASKED_EQ"))
_UNRESOLVED = -1
_API_WITH_NOTICES = 6
_X86_64, _X32, _X32_CALL = 0xC000003E, 0x4000003E, 0x40000000
# Without the library the runtime has its own copy linked in, of which only the age of 2.5.0 can be assumed.
_NEWEST_ASSUMED = calls.NUMBERS["faccessat2"]


class _Comparison(ctypes.Structure):
    _fields_ = [("index", ctypes.c_uint), ("op", ctypes.c_int), ("a", ctypes.c_uint64), ("b", ctypes.c_uint64)]


@functools.lru_cache(maxsize=None)
def _load() -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL("libseccomp.so.2")
    except OSError:
        return None


def unknown(names: Iterable[str]) -> list[str]:
    library = _load()
    if library is None:
        return [name for name in names if calls.NUMBERS.get(name, 0) > _NEWEST_ASSUMED]
    return [name for name in names if library.seccomp_syscall_resolve_name(name.encode()) == _UNRESOLVED]


def require_notices() -> None:
    library = _load()
    if library is None or library.seccomp_api_get() < _API_WITH_NOTICES:
        lack = (
            "has no libseccomp.so.2" if library is None else "has a libseccomp or a kernel that cannot announce calls"
        )
        raise CordonError(
            f"This node {lack}, which the seccomp modes explain and learn need.",
            "Install libseccomp 2.5 or later, or set seccomp_mode: enforce.",
        )


def number_of(name: str) -> int:
    """On the node's own architecture, and negative if that has no such call. This needs the library."""
    library = _load()
    assert library
    return library.seccomp_syscall_resolve_name(name.encode())


@functools.lru_cache(maxsize=None)  # The library's answer is never freed.
def name_of(architecture: int, number: int) -> str:
    """The call that the kernel reports so. This needs the library."""
    library = _load()
    assert library
    library.seccomp_syscall_resolve_num_arch.restype = ctypes.c_char_p
    token = _X32 if architecture == _X86_64 and number & _X32_CALL else architecture
    name = library.seccomp_syscall_resolve_num_arch(ctypes.c_uint32(token), number)
    return name.decode() if name else str(number)


def program(seccomp: Json) -> bytes | None:
    """The BPF that a runtime would get for an OCI filter, or None without the library. Nothing is loaded."""
    library = _load()
    if library is None:
        return None
    library.seccomp_init.restype = ctypes.c_void_p
    context = ctypes.c_void_p(library.seccomp_init(_code(rules.default_verdict(seccomp))))
    try:
        for architecture in seccomp["architectures"][1:]:
            token = library.seccomp_arch_resolve_name(architecture[len("SCMP_ARCH_") :].lower().encode())
            _check(library.seccomp_arch_add(context, token), architecture)
        for each in seccomp["syscalls"]:
            _add_rule(library, context, each)
        with open(syscalls.memfd_create("filter"), "rb") as stream:
            _check(library.seccomp_export_bpf(context, stream.fileno()), "the filter")
            stream.seek(0)
            return stream.read()
    finally:
        library.seccomp_release(context)


def _add_rule(library: ctypes.CDLL, context: ctypes.c_void_p, rule: Json) -> None:
    fields = [
        (a["index"], OPERATORS.index(a["op"]) + 1, a["value"], a.get("valueTwo", 0)) for a in rule.get("args", [])
    ]
    comparisons = (_Comparison * len(fields))(*(_Comparison(*each) for each in fields))
    for name in rule["names"]:
        number = library.seccomp_syscall_resolve_name(name.encode())
        if number != _UNRESOLVED:
            code = _code(rules.verdict(rule))
            _check(
                library.seccomp_rule_add_array(context, code, number, len(fields), comparisons), f"the rules for {name}"
            )


def _code(verdict: Verdict) -> ctypes.c_uint32:
    return ctypes.c_uint32(ACTION_CODES[verdict[0]] | (verdict[1] or 0))


def _check(status: int, subject: str) -> None:
    if status < 0:
        raise CordonError(
            f"The node's libseccomp refuses {subject}: {os.strerror(-status)}.", "Simplify the policy's conditions."
        )
