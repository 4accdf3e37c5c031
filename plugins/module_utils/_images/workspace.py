"""Where downloads and other results of reading a source are kept, so that parallel tasks do that work once."""

from __future__ import annotations

import fcntl
import hashlib
import json
import os
import shutil
from typing import Any, Callable, Iterable

from .._store import files
from .entries import Chunk


class Workspace:
    """`report` is called now and then during long work, with a line about its progress."""

    def __init__(self, folder: str, report: Callable[[str], None] = lambda line: None) -> None:
        self.folder = folder
        self.report = report

    def once(self, key: object, produce: Callable[[str], Any]) -> Any:
        """What `produce` returned for this key, in whichever process came first. It gets a folder of its own.

        The key and the result are JSON data. A failure is not kept.
        """
        folder = os.path.join(self.folder, hashlib.sha256(json.dumps(key).encode()).hexdigest())
        with open(f"{folder}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not os.path.exists(f"{folder}.json"):
                os.makedirs(folder, 0o700, exist_ok=True)
                try:
                    files.write_record(f"{folder}.json", {"result": produce(folder)}, durable=False)
                except BaseException:
                    shutil.rmtree(folder, ignore_errors=True)
                    raise
            with open(f"{folder}.json") as record:
                return json.load(record)["result"]


def version_of(path: str) -> list[object]:
    """A key that changes whenever the file does."""
    status = os.stat(path)
    return [path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def save(chunks: Iterable[Chunk], folder: str, name: str) -> str:
    path = os.path.join(folder, name)
    with open(path, "wb") as stream:
        stream.writelines(chunks)
    return path
