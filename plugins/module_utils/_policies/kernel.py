"""Asks the node's kernel which calls it has. Its version does not tell, since distributions add newer calls."""

from __future__ import annotations

import ctypes
import errno

from . import calls


def may_have(call: str) -> bool:
    if call not in calls.NUMBERS:
        return True
    # No call takes these as a descriptor, an address or flags, so one that exists refuses them and does nothing.
    arguments = map(ctypes.c_long, (calls.NUMBERS[call], -1, -1, -1, -1, -1, -1))
    return ctypes.CDLL(None, use_errno=True).syscall(*arguments) != -1 or ctypes.get_errno() != errno.ENOSYS
