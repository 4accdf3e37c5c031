"""cordon ps"""

from __future__ import annotations

import argparse
import shlex
from typing import Any

from .._sandbox.inspect import report
from .._store.store import Store
from . import console

_HEADINGS = ["NAME", "STATUS", "PID", "IMAGE", "PROFILE", "RUNTIME", "LABELS", "COMMAND"]
_MAX_CELL = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-a", "--all", action="store_true", help="also list the sandboxes of one-shot runs")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only the names")


def main(arguments: argparse.Namespace) -> int:
    sandboxes = report.listing(Store(arguments.state_dir), one_shots=arguments.all)
    if arguments.json:
        console.print_json(sandboxes)
    elif arguments.quiet:
        for sandbox in sandboxes:
            console.print_text(sandbox["name"])
    else:
        rows = [_HEADINGS, *map(_row, sandboxes)]
        if any(each["health"] for each in sandboxes):
            rows = [[*row, last] for row, last in zip(rows, ["LAST CHECK", *map(_last_check, sandboxes)])]
        console.print_table(rows)
    return 0


def _row(sandbox: dict[str, Any]) -> list[str]:
    status = sandbox["status"] + ("" if sandbox["exit_code"] is None else f" ({sandbox['exit_code']})")
    if sandbox["health"] and sandbox["pid"]:
        status += f" ({sandbox['health']['status']})"
    labels = ",".join(f"{name}={value}" for name, value in sandbox["labels"].items())
    made_from = [sandbox[key] for key in ("image", "profile", "runtime")]
    free_text = [_short(labels), _short(shlex.join(sandbox["command"]))]
    return [sandbox["name"], status, str(sandbox["pid"] or "-"), *made_from, *free_text]


def _last_check(sandbox: dict[str, Any]) -> str:
    return _short(sandbox["health"]["output"].strip().rpartition("\n")[2] if sandbox["health"] else "")


def _short(text: str) -> str:
    return f"{text[: _MAX_CELL - 3]}..." if len(text) > _MAX_CELL else text or "-"
