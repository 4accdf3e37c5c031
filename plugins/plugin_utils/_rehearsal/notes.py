"""What only the controller knows of a rehearsal. It is kept in a file for each host, until the report."""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import re
import zlib

from ansible import constants


def clone_name(host: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9._-]", "_", host)[:100]
    return f"rehearsal-{plain}" + ("" if plain == host else f"-{zlib.crc32(os.fsencode(host)):08x}")


class Notes:
    def __init__(self, host: str) -> None:
        self._name = clone_name(host)
        self._path = os.path.join(os.path.expanduser(constants.ANSIBLE_HOME), "cordon", f"{self._name}.jsonl")

    def begin_run(self) -> None:
        """The first call in a run of Ansible forgets the notes of earlier runs."""
        with open(os.path.join(constants.DEFAULT_LOCAL_TMP, f"{self._name}.begun"), "a") as mark:
            fcntl.flock(mark, fcntl.LOCK_EX)
            if not os.fstat(mark.fileno()).st_size:
                self.forget()
                mark.write("yes")

    def add(self, kind: str, detail: str) -> None:
        os.makedirs(os.path.dirname(self._path), 0o700, exist_ok=True)
        with open(self._path, "a") as stream:
            stream.write(json.dumps({"kind": kind, "detail": detail}) + "\n")

    def read(self) -> list[dict[str, str]]:
        try:
            with open(self._path) as stream:
                return [json.loads(line) for line in dict.fromkeys(stream) if line.endswith("\n")]
        except FileNotFoundError:
            return []

    def forget(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self._path)
