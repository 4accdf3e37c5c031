"""Runs the BPF that libseccomp made of a filter, to say exactly what the kernel would do with a call."""

from __future__ import annotations

import operator
import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Sequence

_LOAD, _AND, _JUMP, _RETURN = 0x20, 0x54, 0x05, 0x06
_TESTS = {0x15: operator.eq, 0x25: operator.gt, 0x35: operator.ge, 0x45: operator.and_}
_FIRST_ARGUMENT = 16  # Its offset in struct seccomp_data.
_DATA = struct.Struct("IIQ6Q")


class Program:
    def __init__(self, compiled: bytes) -> None:
        self._instructions = list(struct.iter_unpack("HBBI", compiled))
        self._shortcuts: dict[tuple[int, int], int] = {}  # For a call, where the search for its rules ends.

    def decide(self, architecture: int, number: int, arguments: Sequence[int]) -> tuple[int, set[int]]:
        """Return the action's code, and the positions of the arguments that it depended on."""
        call = (architecture, number)
        position, accumulator = self._shortcuts.get(call, 0), 0
        examined: set[int] = set()
        while True:
            code, if_true, if_false, constant = self._instructions[position]
            if code == _RETURN:
                self._shortcuts.setdefault(call, position)
                return constant, examined
            if code == _LOAD:
                if constant >= _FIRST_ARGUMENT:
                    self._shortcuts.setdefault(call, position)
                    examined.add((constant - _FIRST_ARGUMENT) // 8)
                (accumulator,) = struct.unpack_from("I", _DATA.pack(number, architecture, 0, *arguments), constant)
            elif code == _AND:
                accumulator &= constant
            elif code == _JUMP:
                position += constant
            else:
                position += if_true if _TESTS[code](accumulator, constant) else if_false
            position += 1
