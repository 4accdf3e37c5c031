"""cordon exec"""

from __future__ import annotations

import argparse
import os
import time

from .._errors import CordonError
from .._keeper.client import Keeper, Task
from .._sandbox.command import failures, streams
from .._sandbox.lifecycle import seccomp_calls
from .._sandbox.lifecycle.stored import StoredSandbox
from .._sandbox.spec import values
from .._store.store import Store
from . import command, console, lookup, signals, terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "cordon exec [FLAGS] SANDBOX [--] COMMAND [ARGUMENT ...]"
    command.add_arguments(parser)
    add = parser.add_argument
    add("-t", "--tty", action="store_const", const=True, help="give the command a terminal even if you have none")
    add("-T", "--no-tty", dest="tty", action="store_const", const=False, help="give it pipes even if you have one")


def main(arguments: argparse.Namespace) -> int:
    name, *words = command.without_separator(arguments.words) or [""]
    words = command.without_separator(words)
    if not words:
        raise CordonError("Give a sandbox and a command.", "For example: cordon exec build sh")
    command.refuse_late_flag(words, "sandbox's name")
    streams.check_timeout(arguments.timeout)
    sandbox = lookup.named(Store(arguments.state_dir), name)
    lookup.record_of(sandbox)
    if not sandbox.running():
        raise CordonError(f"The sandbox {name!r} is not running: {sandbox.why_stopped()}.", f"Run: cordon start {name}")
    has_terminal = all(map(os.isatty, (0, 1, 2))) and not arguments.json
    on_terminal = has_terminal if arguments.tty is None else arguments.tty
    began = time.time_ns()
    task = _start(sandbox, words, arguments, on_terminal)
    signals.forward_to(task)

    def pump(stdout: streams.Sink, stderr: streams.Sink) -> int:
        status = failures.pump(task, words[0], 0, stdout, stderr, arguments.timeout)
        if status and (denials := seccomp_calls.explanation(sandbox, began)):
            console.warn([denials])
        return status

    if not on_terminal:
        return command.deliver(pump, arguments)
    with terminal.joined_to(task.stdout):
        return command.deliver(pump, arguments)


def _start(sandbox: StoredSandbox, words: list[str], arguments: argparse.Namespace, on_terminal: bool) -> Task:
    env = {"TERM": os.environ.get("TERM", "xterm")} if on_terminal else {}
    try:
        return Keeper(sandbox.folder).start(
            list(values.command(words)),
            user=arguments.user or "",
            env=["=".join(each) for each in values.environment({**env, **command.environment(arguments.env)})],
            workdir=values.inside_path("--workdir", arguments.workdir) if arguments.workdir else "",
            terminal=on_terminal,
            terminal_size=terminal.size() if on_terminal else None,
        )
    except CordonError as error:
        raise failures.recognise(words[0], error) from None
