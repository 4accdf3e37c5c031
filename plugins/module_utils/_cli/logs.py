"""cordon logs"""

from __future__ import annotations

import argparse
import os

from .._errors import CordonError
from .._keeper import log
from .._sandbox.command import streams
from .._store.store import Store
from . import console, lookup


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="SANDBOX", help="the sandbox's name")
    parser.add_argument("-n", "--tail", type=int, metavar="LINES", help="print only the last lines")


def main(arguments: argparse.Namespace) -> int:
    sandbox = lookup.named(Store(arguments.state_dir), arguments.name)
    lookup.record_of(sandbox)
    output = log.read(sandbox.folder)
    if arguments.tail is not None:
        if arguments.tail < 0:
            raise CordonError(f"--tail is {arguments.tail}.", "Give a number of lines.")
        lines = output.splitlines(keepends=True)
        output = b"".join(lines[max(0, len(lines) - arguments.tail) :])
    if arguments.json:
        console.print_json({"name": sandbox.name, "logs": output.decode(errors="replace")})
    elif os.isatty(1):
        streams.writer(1)(console.plain(output.decode(errors="replace").replace("\r\n", "\n"), keep="\n\t").encode())
    else:
        streams.writer(1)(output)
    return 0
