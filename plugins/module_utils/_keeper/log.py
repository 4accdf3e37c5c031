"""A sandbox's output, in two files of bounded size."""

from __future__ import annotations

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .secrets import Mask

NAME, PREVIOUS = "output.log", "output.log.1"
MAX_FILE = 1024 * 1024


class Log:
    def __init__(self, folder: int, mask: Mask) -> None:
        self._folder, self._mask = folder, mask
        self._fd = self._open()

    def _open(self) -> int:
        return os.open(NAME, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600, dir_fd=self._folder)

    def write(self, data: bytes) -> None:
        try:
            if os.fstat(self._fd).st_size + len(data) > MAX_FILE:
                os.rename(NAME, PREVIOUS, src_dir_fd=self._folder, dst_dir_fd=self._folder)
                self._fd, full = self._open(), self._fd
                os.close(full)
            os.write(self._fd, self._mask(data))
        except OSError:
            pass  # A full disk loses output. It does not stop the sandbox.


def read(folder: str) -> bytes:
    parts = []
    for name in (PREVIOUS, NAME):
        try:
            with open(os.path.join(folder, name), "rb") as stream:
                parts.append(stream.read())
        except FileNotFoundError:
            pass
    return b"".join(parts)
