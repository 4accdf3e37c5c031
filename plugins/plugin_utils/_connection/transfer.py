"""File transfer. A shell inside the sandbox opens the file, as the task's user, so no path is ever opened outside."""

from __future__ import annotations

import os
import tempfile
from typing import Callable, Iterable

from ansible.errors import AnsibleError, AnsibleFileNotFound

from ...module_utils._relay.frames import MAX_PAYLOAD
from .results import Output

# Runs a script with one argument, given whether it may go the warm way, its input and its two sinks.
Runner = Callable[[str, str, bool, Iterable[bytes], Callable[[bytes], object], Output], int]

_EXPAND = 'case $1 in "~") set -- "$HOME";; "~/"*) set -- "$HOME/${1#??}";; esac; '
WRITE = _EXPAND + 'exec cat >"$1"'
_MAX_ERRORS = 1024 * 1024


def put(run: Runner, source: str, destination: str) -> None:
    if not os.path.exists(source):
        raise AnsibleFileNotFound(f"file or module does not exist: {source}")
    errors = Output(_MAX_ERRORS)
    with open(source, "rb") as stream:
        is_small = os.fstat(stream.fileno()).st_size <= MAX_PAYLOAD
        chunks = iter(lambda: stream.read(MAX_PAYLOAD), b"")
        status = run(WRITE, destination, is_small, chunks, errors, errors)
    _check(status, errors, f"write {destination} in the sandbox")


def fetch(run: Runner, source: str, destination: str) -> None:
    """The destination changes only if the whole file arrives."""
    errors = Output(_MAX_ERRORS)
    script = _EXPAND + 'if [ -e "$1" ] && [ ! -f "$1" ]; then echo not a regular file >&2; exit 1; fi; exec cat <"$1"'
    destination = os.path.realpath(destination)
    with tempfile.TemporaryDirectory(prefix=".cordon-", dir=os.path.dirname(destination)) as folder:
        with open(f"{folder}/partial", "wb") as stream:
            status = run(script, source, False, [], stream.write, errors)
        _check(status, errors, f"read {source} in the sandbox")
        if os.path.exists(destination):
            os.chmod(f"{folder}/partial", os.stat(destination).st_mode & 0o777)
        os.replace(f"{folder}/partial", destination)


def _check(status: int, errors: Output, action: str) -> None:
    if status:
        reason = errors.value()[-1000:].decode(errors="replace").strip() or f"exit status {status}"
        raise AnsibleError(f"Cannot {action}: {reason}")
