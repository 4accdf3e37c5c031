"""Running a function in a child process, for work that changes namespaces or credentials for good."""

from __future__ import annotations

import json
import os
import signal

from .._errors import CordonError, describe
from . import processes, syscalls

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable, TypeVar

    Result = TypeVar("Result")


def call(function: Callable[[], Result]) -> Result:
    """Return what the function returns, which must be JSON data. Whatever it raises arrives as a CordonError."""
    read_end, write_end = os.pipe()
    pid = os.fork()
    if pid == 0:
        try:
            os.close(read_end)
            syscalls.prctl(syscalls.PR_SET_PDEATHSIG, signal.SIGKILL)
            with open(write_end, "w") as stream:
                stream.write(_outcome(function))
        finally:
            os._exit(0)
    os.close(write_end)
    with open(read_end) as stream:
        text = stream.read()
    status = processes.exit_status(os.waitpid(pid, 0)[1])
    if status or not text:
        raise CordonError(f"A helper process ended early, with status {status}.", "Run the task again.")
    outcome = json.loads(text)
    if "error" in outcome:
        raise CordonError(*outcome["error"])
    return outcome["result"]


def _outcome(function: Callable[[], object]) -> str:
    try:
        return json.dumps({"result": function()})
    except CordonError as error:
        return json.dumps({"error": [error.cause, error.remedy, error.kind]})
    except Exception as error:
        return json.dumps({"error": [describe(error)]})
