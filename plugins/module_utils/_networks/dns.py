"""The little of a DNS message that a router reads. A sandbox writes the questions, and any server the answers."""

from __future__ import annotations

import _socket
import struct

from .._tuples import NamedTuple

_HEADER = struct.Struct("!6H")
_RECORD = struct.Struct("!HH4xH")  # After its name: the type, the class and the size of its data.
_IS_REPLY, _OPCODE, _WANTS_RECURSION, _HAS_RECURSION, _NO_SUCH_NAME = 0x8000, 0x7800, 0x100, 0x80, 3
_ADDRESS = (1, 1, 4)
_MAX_LABEL, _MAX_NAME, _POINTER = 63, 255, 0xC0
_PLAIN = frozenset(b"abcdefghijklmnopqrstuvwxyz0123456789-_")


class MalformedError(ValueError):
    pass


class Question(NamedTuple):
    identifier: int
    flags: int
    name: str  # In lower case, with ? for any odd byte, so that a dot within a label makes no other name.
    section: bytes  # The name, the type and the class, as they were sent.


def question(message: bytes) -> Question:
    if len(message) < _HEADER.size:
        raise MalformedError
    identifier, flags, questions = _HEADER.unpack_from(message)[:3]
    labels, at = [], _HEADER.size
    while 0 < (size := _byte(message, at)) <= _MAX_LABEL and at - _HEADER.size < _MAX_NAME:
        labels.append("".join(chr(each) if each in _PLAIN else "?" for each in message[at + 1 : at + 1 + size].lower()))
        at += 1 + size
    if size or questions != 1 or flags & _OPCODE or len(message) < at + 5:
        raise MalformedError
    return Question(identifier, flags, ".".join(labels), message[_HEADER.size : at + 5])


def no_such_name(asked: Question) -> bytes:
    flags = _IS_REPLY | asked.flags & _WANTS_RECURSION | _HAS_RECURSION | _NO_SUCH_NAME
    return _HEADER.pack(asked.identifier, flags, 1, 0, 0, 0) + asked.section


def addresses(asked: Question, reply: bytes) -> list[str]:
    """The IPv4 addresses among the answers, at the end of any aliases. A reply may be cut short, or to another."""
    found = []
    try:
        echoed = question(reply)
        if (echoed.identifier, echoed.section.lower()) != (asked.identifier, asked.section.lower()):
            return []
        at = _HEADER.size + len(echoed.section)
        for _ in range(_HEADER.unpack_from(reply)[3]):
            at = _after_name(reply, at)
            record = _RECORD.unpack_from(reply, at)
            start = at + _RECORD.size
            at = start + record[2]
            if record == _ADDRESS and at <= len(reply):
                found.append(_socket.inet_ntoa(reply[start:at]))
    except (MalformedError, struct.error):
        pass
    return found


def _after_name(message: bytes, at: int) -> int:
    while 0 < (size := _byte(message, at)) < _POINTER:
        at += 1 + size
    return at + (2 if size else 1)


def _byte(message: bytes, at: int) -> int:
    if at >= len(message):
        raise MalformedError
    return message[at]
