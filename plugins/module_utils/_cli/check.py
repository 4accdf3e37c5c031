"""cordon check"""

from __future__ import annotations

import argparse
import os

from .._host import accounts, runsc
from .._host.checks import suite
from .._host.checks.finding import PROFILES, Survey
from .._sandbox.oneshot.runtime_check import try_runtime
from .._store.location import state_directory
from . import console

NOT_READY = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--profile", action="append", choices=PROFILES, help="a profile that must work; default unless given")
    add("--require", action="append", choices=suite.CHECKS, metavar="CHECK", help="a check that must pass anyway")
    add("--runsc-path", metavar="FILE", type=os.path.abspath, help="where runsc is")
    add("--runsc-checksum", metavar="sha512:HEX", help="the checksum that runsc must have")


def main(arguments: argparse.Namespace) -> int:
    if arguments.runsc_checksum:
        runsc.parse_checksum(arguments.runsc_checksum)
    survey = Survey(
        account=accounts.look_up(os.geteuid()),
        profiles=arguments.profile or ["default"],
        required=arguments.require or [],
        state_dir=state_directory(arguments.state_dir),
        runsc_path=arguments.runsc_path,
        runsc_checksum=arguments.runsc_checksum,
        try_runtime=try_runtime,
        found={},
    )
    result = suite.run(survey)
    if arguments.json:
        console.print_json(result)
    else:
        rows = []
        for check in result["checks"]:
            rows.append([check["status"], check["id"], check["detail"]])
            rows += [["", "", f"Fix: {check['fix']}"]] if check["fix"] else []
        console.print_table(rows)
        verdicts = [f"{name} is {'ready' if ready else 'not ready'}" for name, ready in result["profiles"].items()]
        console.print_text(console.plain(f"For {result['user']}, {', '.join(verdicts)}."))
    return 0 if result["ready"] else NOT_READY
