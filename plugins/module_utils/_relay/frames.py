"""Frames on a byte stream: a kind, a length and a payload. The controller, the relay and the warm Python share this.

OPEN names the sandbox for what follows. A command is RUN, any STDIN or PACKED, then EOF, answered by any STDOUT, STDERR
and ALIVE, then EXIT. The caller sends EOF even if EXIT comes first. ASK is answered by READY. LIST and
REHEARSAL are answered by JSON in any STDOUT, then EXIT.

The controller need not wait for one answer before its next request, and OPEN and quiet commands have none: the first
failure is answered by ERROR or GONE, and nothing after it is carried out. ACCOUNT and WARNING may come at any time.
"""

from __future__ import annotations

import os
import select

OPEN, RUN, STDIN, PACKED, EOF, ASK, LIST, REHEARSAL = b"o", b"r", b"0", b"p", b"e", b"a", b"l", b"h"
READY, STDOUT, STDERR, ALIVE, EXIT, ERROR, GONE = b"R", b"1", b"2", b"A", b"X", b"E", b"G"
ACCOUNT, WARNING = b"U", b"W"
_KINDS = b"or0pealhR12AXEGUW"

GREETING = b"cordon-relay ready\n"  # The relay's frames start after this.
MAX_PAYLOAD = 1024 * 1024
ALIVE_SECONDS = 5
_HEADER = 5


class BrokenChannelError(Exception):
    """The other end left, or does not speak the protocol."""


class Channel:
    """Neither reading nor writing blocks the other, and neither holds more than about one frame."""

    def __init__(self, read_fd: int, write_fd: int) -> None:
        self.read_fd, self.write_fd = read_fd, write_fd
        self.incoming, self.outgoing = bytearray(), bytearray()
        self.input_ended = True  # Whether the last command's EOF has been taken.
        os.set_blocking(write_fd, False)

    def queue(self, kind: bytes, payload: bytes = b"") -> None:
        self.outgoing += kind + len(payload).to_bytes(4, "big")
        self.outgoing += payload

    def write_some(self) -> None:
        try:
            del self.outgoing[: os.write(self.write_fd, self.outgoing)]
        except BlockingIOError:
            pass
        except OSError as error:
            raise BrokenChannelError("the connection closed") from error

    def read_some(self) -> None:
        try:
            data = os.read(self.read_fd, 256 * 1024)
        except BlockingIOError:
            return
        if not data:
            raise BrokenChannelError("the connection closed")
        self.incoming += data

    def take(self) -> tuple[bytes, bytes] | None:
        """The next frame, if all of it has arrived."""
        if len(self.incoming) < _HEADER:
            return None
        kind, length = bytes(self.incoming[:1]), int.from_bytes(self.incoming[1:_HEADER], "big")
        if kind not in _KINDS or length > MAX_PAYLOAD:
            raise BrokenChannelError("it sent something that is not a frame")
        if len(self.incoming) < _HEADER + length:
            return None
        payload = bytes(self.incoming[_HEADER : _HEADER + length])
        del self.incoming[: _HEADER + length]
        if kind in (RUN, EOF):
            self.input_ended = kind == EOF
        return kind, payload

    def step(self, timeout: float | None = None, others: list[int] | None = None) -> bool:
        """Wait until something can be read or written, and do it, or until one of `others` is readable.

        Return False if the time ran out.
        """
        readable, writable = wait([self.read_fd, *(others or [])], [self.write_fd] if self.outgoing else [], timeout)
        if self.read_fd in readable:
            self.read_some()
        elif writable:
            self.write_some()
        return bool(readable or writable)

    def receive(self, timeout: float | None = None) -> tuple[bytes, bytes]:
        while True:
            frame = self.take()
            if frame:
                return frame
            if not self.step(timeout):
                raise BrokenChannelError("it stopped answering")

    def send(self, kind: bytes, payload: bytes = b"") -> None:
        """Wait until the frame is written. The other end must be one that reads while it writes."""
        self.queue(kind, payload)
        self.write_some()
        while self.outgoing:
            wait([], [self.write_fd], None)
            self.write_some()

    def finish(self, status: int) -> None:
        """End a command, and pass over the input that it did not read."""
        self.send(EXIT, b"%d" % status)
        while not self.input_ended:
            self.receive()


def wait(readers: list[int], writers: list[int], timeout: float | None) -> tuple[list[int], list[int]]:
    """select(), without its limit on descriptor numbers."""
    poller = select.poll()
    for fd in readers:
        poller.register(fd, select.POLLIN)
    for fd in writers:
        poller.register(fd, select.POLLOUT)
    ready = [fd for fd, _ in poller.poll(None if timeout is None else max(0, timeout) * 1000)]
    return [fd for fd in readers if fd in ready], [fd for fd in writers if fd in ready]
