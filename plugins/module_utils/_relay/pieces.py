"""The pieces of module payloads that a relay has been sent, and the recipes that put them together again.

Only the controller adds a piece, and its name is its hash. They are in the relay's memory, outside every sandbox, and
go when the relay does.
"""

from __future__ import annotations

import binascii
import hashlib
import zlib

from .._errors import CordonError

# A recipe is a row of steps. Each is a kind, a length and an argument, and yields some bytes.
TEXT = b"t"  # The argument itself.
NEW = b"n"  # The same, which is also kept.
KEPT = b"k"  # The piece of that name.
BASE64 = b"b"  # What the argument yields as a recipe, in base64. That is also kept.
_HEADER = 5


def name_of(piece: bytes) -> str:
    return hashlib.sha256(piece).hexdigest()[:32]


def step(kind: bytes, argument: bytes) -> bytes:
    return kind + len(argument).to_bytes(_HEADER - 1, "big") + argument


class Pieces:
    def __init__(self) -> None:
        self._kept: dict[str, bytes] = {}

    def unpack(self, packed: bytes) -> bytes:
        return self._follow(zlib.decompress(packed))

    def _follow(self, recipe: bytes) -> bytes:
        parts, at = [], 0
        while at < len(recipe):
            end = at + _HEADER + int.from_bytes(recipe[at + 1 : at + _HEADER], "big")
            parts.append(self._take(recipe[at : at + 1], recipe[at + _HEADER : end]))
            at = end
        return b"".join(parts)

    def _take(self, kind: bytes, argument: bytes) -> bytes:
        if kind == KEPT:
            if argument.decode() not in self._kept:
                raise CordonError("The relay lacks a piece of the module, which was not run.", "Run the task again.")
            return self._kept[argument.decode()]
        if kind == BASE64:
            argument = binascii.b2a_base64(self._follow(argument), newline=False)
        if kind != TEXT:
            self._kept[name_of(argument)] = argument
        return argument
