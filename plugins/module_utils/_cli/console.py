"""Printing. It is unbuffered, so that a reader who has left is noticed at once and only once."""

from __future__ import annotations

import fcntl
import json
import os

from .._sandbox.command import streams


def open_standard_streams() -> None:
    """A closed one would be taken by the next file that is opened, and that file then given to the sandbox."""
    while (fd := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(fd, True)
    if fcntl.fcntl(0, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY:  # As nohup leaves it.
        os.dup2(fd, 0)
    os.close(fd)


def plain(text: str, keep: str = "") -> str:
    """Spell out whatever a terminal would act on."""
    return "".join(each if each.isprintable() or each in keep else ascii(each)[1:-1] for each in text)


def print_text(text: str) -> None:
    streams.writer(1)(f"{text}\n".encode())


def print_json(data: object) -> None:
    print_text(json.dumps(data, indent=2))


def print_table(rows: list[list[str]]) -> None:
    rows = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows)]
    print_text("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))


def complain(message: str) -> None:
    try:
        streams.writer(2)(f"{plain(message)}\n".encode())
    except OSError:
        pass  # The exit status still tells.


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        complain(f"cordon: warning: {warning}")
