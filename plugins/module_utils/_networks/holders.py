"""The keepers that hold a network's namespace open. No other process does, so it lasts while any member runs."""

from __future__ import annotations

import os
import signal

from .._kernel import processes
from .._store import files

FOLDER = "holders"


def note_here(sandbox: str, keeper: str, fd: int) -> None:
    """The working directory is a network's FOLDER."""
    files.write_record(sandbox, {"keeper": keeper, "fd": fd}, durable=False)


def forget(network_folder: str, sandbox: str) -> None:
    try:
        os.unlink(f"{network_folder}/{FOLDER}/{sandbox}")
    except FileNotFoundError:
        pass


def open_namespace(network_folder: str) -> int | None:
    for keeper, fd in _noted(network_folder):
        if not processes.is_alive(keeper):
            continue
        pid = int(keeper.partition(":")[0])
        try:
            namespace = os.open(f"/proc/{pid}/fd/{fd}", os.O_RDONLY)
        except OSError:
            if processes.is_exiting(pid):
                continue
            raise  # To go on would split the network in two.
        if processes.is_alive(keeper):
            return namespace
        os.close(namespace)
    return None


def announce_names(network_folder: str) -> None:
    """Have the resolver of each running member read the names again."""
    for keeper, _ in _noted(network_folder):
        processes.signal_and_wait(keeper, signal.SIGHUP, 0)


def _noted(network_folder: str) -> list[tuple[str, int]]:
    found = []
    for name in os.listdir(f"{network_folder}/{FOLDER}"):
        try:
            record = None if name[0] == "." else files.read_record(f"{network_folder}/{FOLDER}/{name}")
        except files.DamagedRecordError:  # By a power cut, which ended its keeper too.
            continue
        if record:
            found.append((record["keeper"], record["fd"]))
    return found
