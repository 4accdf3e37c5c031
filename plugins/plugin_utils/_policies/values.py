"""Validators for the values that both kinds of policy document hold."""

from __future__ import annotations

import re
from typing import Any

from ...module_utils._policies import calls, libseccomp, rules
from .._documents import Validator, one_of, shown, suggestion, vol

# Linux's numbers, from 1. The controller's own errno module has other numbers on macOS and BSD.
_ERRNO_NAMES = """EPERM ENOENT ESRCH EINTR EIO ENXIO E2BIG ENOEXEC EBADF ECHILD EAGAIN ENOMEM EACCES EFAULT ENOTBLK
    EBUSY EEXIST EXDEV ENODEV ENOTDIR EISDIR EINVAL ENFILE EMFILE ENOTTY ETXTBSY EFBIG ENOSPC ESPIPE EROFS EMLINK
    EPIPE EDOM ERANGE EDEADLK ENAMETOOLONG ENOLCK ENOSYS ENOTEMPTY ELOOP - ENOMSG EIDRM ECHRNG EL2NSYNC EL3HLT EL3RST
    ELNRNG EUNATCH ENOCSI EL2HLT EBADE EBADR EXFULL ENOANO EBADRQC EBADSLT - EBFONT ENOSTR ENODATA ETIME ENOSR ENONET
    ENOPKG EREMOTE ENOLINK EADV ESRMNT ECOMM EPROTO EMULTIHOP EDOTDOT EBADMSG EOVERFLOW ENOTUNIQ EBADFD EREMCHG
    ELIBACC ELIBBAD ELIBSCN ELIBMAX ELIBEXEC EILSEQ ERESTART ESTRPIPE EUSERS ENOTSOCK EDESTADDRREQ EMSGSIZE EPROTOTYPE
    ENOPROTOOPT EPROTONOSUPPORT ESOCKTNOSUPPORT EOPNOTSUPP EPFNOSUPPORT EAFNOSUPPORT EADDRINUSE EADDRNOTAVAIL ENETDOWN
    ENETUNREACH ENETRESET ECONNABORTED ECONNRESET ENOBUFS EISCONN ENOTCONN ESHUTDOWN ETOOMANYREFS ETIMEDOUT
    ECONNREFUSED EHOSTDOWN EHOSTUNREACH EALREADY EINPROGRESS ESTALE EUCLEAN ENOTNAM ENAVAIL EISNAM EREMOTEIO EDQUOT
    ENOMEDIUM EMEDIUMTYPE ECANCELED ENOKEY EKEYEXPIRED EKEYREVOKED EKEYREJECTED EOWNERDEAD ENOTRECOVERABLE ERFKILL
    EHWPOISON"""
_ERRNOS = {name: number for number, name in enumerate(_ERRNO_NAMES.split(), 1) if name != "-"}
_ERRNOS.update(EWOULDBLOCK=_ERRNOS["EAGAIN"], ENOTSUP=_ERRNOS["EOPNOTSUPP"], EDEADLOCK=_ERRNOS["EDEADLK"])
_MAX_ERRNO = 4095
_COMMENTS = ("comment", "comments", "description", "note", "notes", "reason", "schema")

_action_name = one_of("an action", [*rules.STRICTEST_FIRST, "SCMP_ACT_KILL_THREAD", "SCMP_ACT_NOTIFY"], "SCMP_ACT_")
_errno_name = one_of("an errno", _ERRNOS)


def number(highest: int, lowest: int = 0) -> Validator:
    """A whole number, which may be text such as "0x10" or "0o4000", as templates and shells give it."""

    def check(value: Any) -> int:
        parsed = value
        if isinstance(value, str) and re.fullmatch(r"\s*(0|[1-9][0-9]{0,20}|0x[0-9a-f]+|0o[0-7]+)\s*", value, re.I):
            parsed = int(value, 0)
        elif isinstance(value, float) and value.is_integer() and value < 2**53:
            parsed = int(value)
        if isinstance(parsed, bool) or not isinstance(parsed, int) or not lowest <= parsed <= highest:
            raise vol.Invalid(f"expected a whole number from {lowest} to {highest}, not {shown(value)}")
        return int(parsed)

    return check


def errno(value: Any) -> int:
    if isinstance(value, str) and not value.strip()[:1].isdigit():
        return _ERRNOS[_errno_name(value)]
    return number(_MAX_ERRNO)(value)


def action(value: Any) -> str:
    name = _action_name(value)
    if name == "SCMP_ACT_NOTIFY":
        raise vol.Invalid("SCMP_ACT_NOTIFY needs an agent on the node, and sandboxes have none. Allow or deny the call")
    return rules.KILL_THREAD if name == "SCMP_ACT_KILL_THREAD" else name


def widened(denial: dict[str, Any]) -> dict[str, Any]:
    """The kernel ignores the high half of an int argument, so a denial of one value must ignore it too."""
    if denial["action"] in rules.PERMITTING or "args" not in denial:
        return denial
    conditions = [
        rules.masked(each["index"], rules.LOW_HALF, each["value"])
        if each["op"] == rules.EQUAL and each["value"] <= rules.LOW_HALF
        else each
        for each in denial["args"]
    ]
    return {**denial, "args": conditions}


def not_a_call(name: Any) -> str:
    return f"{shown(name)} is not a system call or a group. {suggestion(name, [*calls.KNOWN, *calls.GROUPS])}".strip()


def is_comment(key: str) -> bool:
    """Docker and Podman pass over any key that they do not know. Here, one must not look like a misspelling."""
    return key.lower().startswith(("_", "$", "//", "#", "x-")) or key.lower() in _COMMENTS


operator = one_of("a comparison", libseccomp.OPERATORS, "SCMP_CMP_")
argument_index = number(5)
argument_value = number(2**64 - 1)
