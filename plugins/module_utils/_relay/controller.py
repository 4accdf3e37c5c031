"""The controller as the relay's commands see it."""

from __future__ import annotations

import os
import time

from .._errors import CordonError
from .._keeper.pipes import close_all
from . import frames
from .pieces import Pieces

_QUIET_SECONDS = 300
_MAX_SAID = 1000


class Controller(frames.Channel):
    """Packed input comes out of it as ordinary input."""

    def __init__(self, read_fd: int, write_fd: int) -> None:
        super().__init__(read_fd, write_fd)
        self._pieces = Pieces()

    def take(self) -> tuple[bytes, bytes] | None:
        frame = super().take()
        return (frames.STDIN, self._pieces.unpack(frame[1])) if frame and frame[0] == frames.PACKED else frame

    def flush(self) -> None:
        while self.outgoing:
            frames.wait([], [self.write_fd], None)
            self.write_some()


class Absent(frames.Channel):
    """Stands in during a quiet command, which has all its input beforehand, and runs on if the controller leaves."""

    def __init__(self, controller: frames.Channel) -> None:
        super().__init__(*os.pipe())
        while not controller.input_ended:
            self.queue(*controller.receive())
        self.incoming, self.outgoing, self.input_ended = self.outgoing, bytearray(), False
        self._deadline = time.monotonic() + _QUIET_SECONDS
        self.said = b""

    def send(self, kind: bytes, payload: bytes = b"") -> None:
        if time.monotonic() > self._deadline:
            raise CordonError(f"A temporary file in the sandbox took over {_QUIET_SECONDS} seconds to handle.")
        if kind == frames.STDERR:
            self.said = (self.said + payload)[-_MAX_SAID:]

    def close(self) -> None:
        close_all([self.read_fd, self.write_fd])
