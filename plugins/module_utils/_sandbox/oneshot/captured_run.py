"""A one-shot run whose input and output are text or files of the node, reported as Ansible's `command` would."""

from __future__ import annotations

import datetime
import os
from contextlib import ExitStack
from typing import Any, Callable, NamedTuple

from ..._errors import CordonError, describe
from ..._keeper.secrets import Mask
from ..._store.store import Store
from ..command import failures, streams
from ..lifecycle import seccomp_calls
from ..spec import spec
from . import node_files, oneshot

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..spec.options import Options


class RunOrder(NamedTuple):
    options: Options
    stdin: bytes
    stdin_file: str | None
    stdout_file: str | None
    stdout_file_limit: int | None
    output_limit: int
    timeout: float | None


def run(store: Store, order: RunOrder, warn: Callable[[str], None]) -> dict[str, Any]:
    """What goes wrong before the command starts is raised. Anything later is `msg` in the result."""
    wanted = spec.build(None, order.options)
    volumes = [*wanted.volumes, *wanted.grants.paths]
    writable = [os.path.realpath(each.src) for each in volumes if not each.read_only]
    stdout, stderr = streams.Capture(order.output_limit), streams.Capture(order.output_limit)
    with ExitStack() as stack:
        stdin: int | bytes = order.stdin
        if order.stdin_file:
            stdin = node_files.open_input(store, order.stdin_file, writable)
            stack.callback(os.close, stdin)
        file = None
        if order.stdout_file:
            file = stack.enter_context(node_files.output(store, order.stdout_file, writable, order.stdout_file_limit))
        start = datetime.datetime.now()
        with oneshot.started(store, order.options, order.timeout) as started:
            for warning in started.warnings:
                warn(warning)
            outcome = _outcome(lambda: started.pump(stdin, file or stdout, stderr))
            outcome.update(started.refusals(), seccomp_calls=seccomp_calls.as_result(started.sandbox))
            if outcome["rc"] and (denials := seccomp_calls.explanation(started.sandbox)):
                outcome["msg"] += f"\n{denials}"
        end = datetime.datetime.now()
        if file and not outcome["rc"]:
            try:
                file.keep()
                outcome["stdout_file_size"] = file.size
            except CordonError as error:
                outcome.update(rc=failures.FAILED, msg=str(error))
    for name in [name for name, capture in (("stdout", stdout), ("stderr", stderr)) if capture.truncated]:
        warn(f"Only the first {order.output_limit} bytes of {name} were kept. Raise output_limit, or use stdout_file.")
    mask = Mask(each.content for each in wanted.secrets)
    for capture in (stdout, stderr):
        capture.data[:] = mask(bytes(capture.data))
    times = {"start": str(start), "end": str(end), "delta": str(end - start)}
    return {"cmd": started.command, **outcome, **streams.captured(stdout, stderr), **times}


def _outcome(pump: Callable[[], oneshot.Ended]) -> dict[str, Any]:
    outcome = {"timed_out": False, "oom_killed": False}
    try:
        ended = pump()
    except (streams.TimedOutError, failures.CannotExecuteError) as error:
        return {**outcome, "rc": error.status, "msg": str(error), "timed_out": isinstance(error, streams.TimedOutError)}
    except (CordonError, OSError) as error:
        return {**outcome, "rc": failures.FAILED, "msg": describe(error)}
    message = "The sandbox ran out of memory." if ended.out_of_memory else "non-zero return code"
    return {**outcome, "rc": ended.status, "msg": message if ended.status else "", "oom_killed": ended.out_of_memory}
