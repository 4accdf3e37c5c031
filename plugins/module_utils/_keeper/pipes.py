"""A command's three streams. The warm Python is sent this file too, so it imports nothing of ours."""

from __future__ import annotations

import os


def new_pipes() -> tuple[list[int], list[int]]:
    """Our ends, and a command's ends, of three pipes for standard input, output and error."""
    (their_in, our_in), (our_out, their_out), (our_err, their_err) = os.pipe(), os.pipe(), os.pipe()
    try:
        for fd in (their_in, their_out, their_err):
            os.fchmod(fd, 0o666)  # So that any user inside can reopen /dev/stdout. A pipe has no name on the node.
    except PermissionError:
        pass  # gVisor's pipes have no mode to change.
    return [our_in, our_out, our_err], [their_in, their_out, their_err]


def close_all(fds: list[int]) -> None:
    for fd in fds:
        os.close(fd)
