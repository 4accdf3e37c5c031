"""The open line to a relay. It is only descriptors and a few notes, so it can pass from one process to another."""

from __future__ import annotations

import contextlib
import fcntl
import os
import time
from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:

    class Acquaintance(TypedDict):
        """What is known of one user in one sandbox. It saves round trips, and the relay checks it before it counts."""

        target: list[str]  # The sandbox and the user, as they were asked for.
        account: list[str]  # The user's name and home and the first ID that the sandbox lacks, or nothing.
        watched: bool  # Whether the relay will say so if the sandbox ends.
        home: str  # What `~` is, or nothing.
        temporary: dict[str, str]  # For each folder that Ansible wanted temporary folders in, where they could be made.

    class Notes(TypedDict):
        opened: float
        used: float
        heard: int  # How much of the errors file is from the login.
        pieces: dict[str, int]  # The name and size of each piece of a payload that the relay keeps.
        known: Acquaintance


def stranger(target: list[str]) -> Acquaintance:
    return {"target": target, "account": [], "watched": False, "home": "", "temporary": {}}


class Link:
    def __init__(self, read_fd: int, write_fd: int, errors_fd: int, notes: Notes | None = None) -> None:
        """`errors_fd` is the file that gets the standard error of ssh, or of a local relay."""
        self.read_fd, self.write_fd, self.errors_fd = self.fds = (read_fd, write_fd, errors_fd)
        self._is_wide, now = False, time.time()
        self.notes: Notes = notes or {"opened": now, "used": now, "heard": 0, "pieces": {}, "known": stranger([])}

    def widen(self) -> None:
        """For a large file. Linux limits the pipe buffers that a user may have, so an idle link has small ones."""
        if not self._is_wide:
            self._resize(wide=True)

    def narrow(self) -> None:
        if self._is_wide:
            self._resize(wide=False)

    def _resize(self, wide: bool) -> None:
        self._is_wide = wide
        with contextlib.suppress(AttributeError, OSError):
            fcntl.fcntl(self.write_fd, fcntl.F_SETPIPE_SZ, (1024 if wide else 64) * 1024)

    def disregard_words(self) -> None:
        self.notes["heard"] = os.fstat(self.errors_fd).st_size

    def last_words(self) -> str:
        start = max(self.notes["heard"], os.fstat(self.errors_fd).st_size - 4000)
        return os.pread(self.errors_fd, 4000, start).decode(errors="replace")

    def close(self) -> None:
        """If no other process holds the link, this ends the relay, which hangs up its command."""
        for fd in self.fds:
            os.close(fd)
