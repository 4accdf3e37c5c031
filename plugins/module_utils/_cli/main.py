"""Chooses the subcommand, and turns whatever goes wrong into a message and an exit status."""

from __future__ import annotations

import argparse
import importlib
import signal

from .._errors import CordonError, describe
from .._sandbox.command.failures import FAILED, CannotExecuteError
from .._sandbox.command.streams import TimedOutError
from . import console, signals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

# Each subcommand's file has add_arguments() and main(), and is imported only when it is needed.
_COMMANDS = {
    "run": ("run", "Run one command in a new sandbox, and remove the sandbox."),
    "exec": ("execute", "Run a command in a running sandbox, on a terminal if you have one."),
    "ps": ("ps", "List the sandboxes."),
    "logs": ("logs", "Print what a sandbox's own command has written."),
    "start": ("manage", "Start stopped sandboxes."),
    "stop": ("manage", "Stop sandboxes, and keep their files."),
    "rm": ("manage", "Stop sandboxes, and delete their files."),
    "check": ("check", "Check whether you can run sandboxes on this node."),
}
_STATUSES = """\
exit status:
  0      success; for run and exec, any status is the command's own, but for these
  1      check found that the node is not ready
  124    the timeout ran out
  125    cordon itself failed, or its arguments are wrong
  126    the command cannot be executed
  127    the command was not found
  128+N  signal N ended the command; 141 if the reader of the output left"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str) -> None:
        super().__init__(prog, None, description, _STATUSES, formatter_class=_formatter, allow_abbrev=False)
        self.add_argument("--state-dir", metavar="DIR", help="the store to use, in place of $CORDON_STATE_DIR")
        self.add_argument("--json", action="store_true", help="print the result, or the error, as JSON")

    def error(self, message: str) -> NoReturn:
        raise CordonError(f"{message[:1].upper()}{message[1:500]}.", f"See '{self.prog} --help'.")


def _formatter(prog: str) -> Any:
    # With a width, argparse does not import shutil and its compressors.
    return argparse.RawDescriptionHelpFormatter(prog, max_help_position=32, width=100)


def main(argv: list[str]) -> int:
    argparse._ = str  # type: ignore[attr-defined]  # Nothing else is translated, and the search for catalogues is slow.
    arguments = argparse.Namespace(json=False, output={})
    console.open_standard_streams()
    signals.interrupt()
    try:
        return _dispatch(argv, arguments)
    except signals.Interrupted as interruption:
        return 128 + interruption.number
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except (CordonError, OSError) as error:
        status = error.status if isinstance(error, (CannotExecuteError, TimedOutError)) else FAILED
        console.complain(f"cordon: {describe(error)}")
        try:
            if arguments.json:
                console.print_json({"error": describe(error), "rc": status, **arguments.output})
        except OSError:
            pass  # The exit status still tells.
        return status


def _dispatch(argv: list[str], arguments: argparse.Namespace) -> int:
    listing = "\n".join(f"  {name:7}{summary}" for name, (_, summary) in _COMMANDS.items())
    parser = _Parser("cordon", f"Run and manage sandboxes on this node.\n\ncommands:\n{listing}")
    parser.usage = "cordon [--state-dir DIR] [--json] COMMAND [--help] ..."
    parser.add_argument("words", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
    words = vars(parser.parse_args(argv, arguments)).pop("words")
    if not words or words[0] not in _COMMANDS:
        parser.error(f"{f'{words[0]!r} is not a command' if words else 'Give a command'}: use {', '.join(_COMMANDS)}")
    arguments.verb = words[0]
    file, summary = _COMMANDS[arguments.verb]
    command = importlib.import_module(f".{file}", __package__)
    parser = _Parser(f"cordon {arguments.verb}", summary)
    command.add_arguments(parser)
    return int(command.main(parser.parse_args(words[1:], arguments)))
