"""Serves one command's streams over a channel. The relay does this for cold commands, and the warm Python for warm."""

from __future__ import annotations

import os

from . import frames

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_CHUNK = 256 * 1024


class Pump:
    """Takes over the three descriptors. `ended` becomes readable when `status` may have an answer.

    `first` is input that has been taken from the channel already.
    """

    def __init__(self, channel: frames.Channel, stdin: int, stdout: int, stderr: int, first: bytes = b"") -> None:
        self._channel, self._stdin = channel, stdin
        self._outputs = {stdout: frames.STDOUT, stderr: frames.STDERR}
        self._pending = memoryview(first)
        for fd in (stdin, stdout, stderr):
            os.set_blocking(fd, False)

    def run(self, ended: int, status: Callable[[], int | None]) -> int:
        try:
            return self._until_exit(ended, status)
        finally:
            self._close_stdin()
            for fd in self._outputs:
                os.close(fd)

    def _until_exit(self, ended: int, status: Callable[[], int | None]) -> int:
        channel = self._channel
        while True:
            self._take_input()
            readers = [ended, *self._outputs, *([] if self._pending else [channel.read_fd])]
            readable, writable = frames.wait(readers, [self._stdin] if self._pending else [], frames.ALIVE_SECONDS)
            if not readable and not writable:
                channel.send(frames.ALIVE)
            if writable:
                self._write_input()
            for fd in readable:
                if fd == channel.read_fd:
                    channel.read_some()
                elif fd != ended:
                    self._forward(fd)
            result = status() if ended in readable else None
            if result is not None:
                # Like a terminal session, this ends with the command, and not with what it left in the background.
                for fd in list(self._outputs):
                    all(self._forward(fd) for _ in range(16))
                return result

    def _take_input(self) -> None:
        while not self._pending and not self._channel.input_ended:
            frame = self._channel.take()
            if frame is None:
                return
            if self._stdin >= 0:
                self._pending = memoryview(frame[1])
        if not self._pending:
            self._close_stdin()

    def _write_input(self) -> None:
        try:
            self._pending = self._pending[os.write(self._stdin, self._pending) :]
        except BlockingIOError:
            pass
        except BrokenPipeError:
            self._close_stdin()

    def _close_stdin(self) -> None:
        if self._stdin >= 0:
            os.close(self._stdin)
        self._stdin, self._pending = -1, memoryview(b"")

    def _forward(self, fd: int) -> bool:
        try:
            data = os.read(fd, _CHUNK)
        except BlockingIOError:
            return False
        if data:
            self._channel.send(self._outputs[fd], data)
        else:
            del self._outputs[fd]
            os.close(fd)
        return bool(data)
