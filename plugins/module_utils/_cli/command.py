"""What run and exec share: the flags that describe a command, and where its output goes."""

from __future__ import annotations

import argparse
import os

from .._errors import CordonError
from .._sandbox.command import streams
from . import console

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-u", "--user", metavar="USER[:GROUP]", help="who runs the command, by name or number")
    add("-w", "--workdir", metavar="DIR", help="the working directory")
    add("-e", "--env", action="append", metavar="NAME[=VALUE]", help="set a variable, or pass on yours of that name")
    add("--timeout", type=float, metavar="SECONDS", help="kill the command after this long")
    add("-i", "--interactive", action="store_true", help="no effect: standard input is always passed on")
    parser.set_defaults(findings={})  # What the JSON document holds besides the status and the output.
    add("words", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)


def environment(entries: list[str] | None) -> dict[str, str]:
    variables = {}
    for name, equals, value in (entry.partition("=") for entry in entries or []):
        if not equals and name not in os.environ:
            raise CordonError(f"--env names {name!r}, which is not set.", "Export it, or write NAME=VALUE.")
        variables[name] = value if equals else os.environ[name]
    return variables


def without_separator(words: list[str]) -> list[str]:
    return words[1:] if words[:1] == ["--"] else words


def refuse_late_flag(command: list[str], first: str) -> None:
    if command and command[0].startswith("-"):
        raise CordonError(f"{command[0].partition('=')[0]!r} is not a program.", f"Put flags before the {first}.")


def deliver(pump: Callable[[streams.Sink, streams.Sink], int], arguments: argparse.Namespace) -> int:
    """Run a command to its end, with its output passed through or gathered into one document."""
    if not arguments.json:
        return pump(streams.writer(1), streams.writer(2))
    stdout, stderr = (streams.Capture(streams.CAPTURE_LIMIT) for _ in range(2))
    try:
        status = pump(stdout, stderr)
    finally:
        arguments.output = streams.captured(stdout, stderr)  # The document of an error has it too.
    console.print_json({"rc": status, **arguments.output, **arguments.findings})
    return status
