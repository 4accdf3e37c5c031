"""The files in a sandbox's folder that count the calls which were used, and those which were denied.

Each line has a count, the time of the latest call, and what was counted. A line is added once and then updated in
place, before the call is answered. So readers always find the file current, however the listener ends.
"""

from __future__ import annotations

import errno
import json
import os
import time

from .._tuples import NamedTuple

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

USED, DENIED = "seccomp-used", "seccomp-denied"
_NUMBERS = b"%020d %020d "


class Line(NamedTuple):
    times: int
    latest: int  # As time.time_ns() gives it.
    subject: dict[str, Any]
    start: int
    end: int


class Counter:
    def __init__(self, fd: int, start: int, times: int) -> None:
        self._fd, self._start, self._times = fd, start, times

    def add_one(self) -> None:
        self._times += 1
        os.pwrite(self._fd, _NUMBERS % (self._times, time.time_ns()), self._start)


class Tally:
    """Goes on from what the file holds."""

    def __init__(self, fd: int) -> None:
        lines = _lines(os.pread(fd, os.fstat(fd).st_size, 0))
        self._fd, self._end = fd, lines[-1].end if lines else 0
        self._counters = {_encode(each.subject): Counter(fd, each.start, each.times) for each in lines}
        os.ftruncate(fd, self._end)

    def __len__(self) -> int:
        return len(self._counters)

    def __contains__(self, subject: dict[str, Any]) -> bool:
        return _encode(subject) in self._counters

    def counter(self, subject: dict[str, Any]) -> Counter:
        encoded = _encode(subject)
        if encoded not in self._counters:
            line = _NUMBERS % (0, 0) + encoded + b"\n"
            if os.pwrite(self._fd, line, self._end) < len(line):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            self._counters[encoded] = Counter(self._fd, self._end, 0)
            self._end += len(line)
        return self._counters[encoded]


def read(folder: str, name: str) -> list[Line]:
    try:
        with open(os.path.join(folder, name), "rb") as stream:
            return _lines(stream.read())
    except FileNotFoundError:
        return []


def _encode(subject: dict[str, Any]) -> bytes:
    return json.dumps(subject, sort_keys=True).encode()


def _lines(content: bytes) -> list[Line]:
    """The file ends before a line that is still being written, or that a power cut has garbled."""
    lines, start = [], 0
    for text in content.split(b"\n")[:-1]:
        try:
            times, latest, subject = text.split(b" ", 2)
            lines.append(Line(int(times), int(latest), json.loads(subject), start, start + len(text) + 1))
        except ValueError:
            break
        start = lines[-1].end
    return lines
