"""One rehearsal as the controller knows it: a folder that every worker adds to, until the report has been written."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import shutil
import sys
import time
from typing import TYPE_CHECKING, Any, Iterator

from ansible import constants, context

from ...module_utils._store import files
from .._connection import pool

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import RunInfo
    from .logins import Login

_KEPT_SECONDS = 7 * 86400


class Run:
    def __init__(self, folder: str) -> None:
        self._folder = folder

    @classmethod
    def for_command(cls) -> Run:
        """Its folder is in Ansible's temporary one. So it may hold passwords, as that holds decrypted files."""
        os.makedirs(_commands_folder(), 0o700)
        return cls(_commands_folder())

    @classmethod
    def current(cls) -> Run:
        """The run that this process belongs to. It may not have begun."""
        return cls(_commands_folder() if os.path.isdir(_commands_folder()) else f"{_waiting_folder()}/{_own_id()}")

    @classmethod
    def waiting(cls) -> list[Run]:
        """Those whose report is still to be written. The likeliest to be meant comes first."""
        with contextlib.suppress(FileNotFoundError):
            runs = [cls(f"{_waiting_folder()}/{name}") for name in os.listdir(_waiting_folder())]
            return sorted((each for each in runs if each.has_begun), key=Run._rank, reverse=True)
        return []

    def _rank(self) -> tuple[bool, bool, float]:
        return not self.is_playing, self.is_from_here, self._record()["time"]

    def begin(self, has_vault: bool) -> None:
        if self.has_begun:
            return
        for stale in (each for each in self.waiting() if each._record()["time"] < time.time() - _KEPT_SECONDS):
            stale.remove()
        os.makedirs(self._folder, 0o700, exist_ok=True)
        os.makedirs(self.path("nodes"), exist_ok=True)
        started = os.stat(constants.DEFAULT_LOCAL_TMP).st_mtime
        info: RunInfo = {
            "id": _own_id(),
            "playbooks": list(map(str, context.CLIARGS.get("args") or ())),
            "arguments": _arguments(),
            "started": time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(started)),
            "has_vault": has_vault,
        }
        record = {"info": info, "time": started, "place": _place(), "temporary": constants.DEFAULT_LOCAL_TMP}
        files.write_record(self.path("run.json"), record, durable=False)

    @property
    def has_begun(self) -> bool:
        return os.path.exists(self.path("run.json"))

    @property
    def is_from_here(self) -> bool:
        """Whether it had this command's working folder and inventory."""
        return self._record()["place"] == _place()

    @property
    def is_commands(self) -> bool:
        return self._folder == _commands_folder()

    @property
    def is_playing(self) -> bool:
        """Ansible removes its temporary folder when it ends, unless it is killed."""
        temporary = self._record()["temporary"]
        pid = "".join(each for each in os.path.basename(temporary)[len("ansible-local-") : -8] if each.isdigit())
        try:
            os.kill(int(pid), 0)
        except (OSError, ValueError):
            return False
        return os.path.isdir(temporary) and not self.is_commands

    @property
    def id(self) -> str:
        return _own_id() if self.is_commands else os.path.basename(self._folder)

    @property
    def info(self) -> RunInfo:
        return self._record()["info"]

    def path(self, name: str) -> str:
        return f"{self._folder}/{name}"

    def _record(self) -> dict[str, Any]:
        return files.read_record(self.path("run.json")) or {"time": 0, "place": [], "temporary": ""}

    def add_node(self, login: Login) -> None:
        """A host that some play has as its own stays that, and so does one on which a task became root."""
        earlier = self.node(login["host"])
        login = {**login, "is_delegate": login["is_delegate"] and (not earlier or earlier["is_delegate"])}
        login["became_root"] |= bool(earlier and earlier["became_root"])
        if login != earlier:
            files.write_record(self._node_path(login["host"]), login, durable=False)

    def nodes(self) -> dict[str, Login]:
        names = os.listdir(self.path("nodes")) if os.path.isdir(self.path("nodes")) else []
        logins: Any = (files.read_record(self.path(f"nodes/{name}")) for name in names if name.endswith(".json"))
        return {each["host"]: each for each in sorted(filter(None, logins), key=lambda each: each["host"])}

    def node(self, host: str) -> Login | None:
        login: Any = files.read_record(self._node_path(host))
        return login

    def has_node(self, host: str) -> bool:
        return os.path.exists(self._node_path(host))

    def drop_node(self, host: str) -> None:
        """Its clone has been removed. The run goes with its last node."""
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self._node_path(host))
        if not self.nodes() and not self.is_commands:
            self.remove()

    def _node_path(self, host: str) -> str:
        return self.path(f"nodes/{hashlib.sha256(os.fsencode(host)).hexdigest()[:32]}.json")

    def tell(self, event: str, **fields: object) -> None:
        with open(self.path(f"{event}.jsonl"), "ab", 0) as stream:  # One write, so that workers' lines do not mix.
            stream.write(json.dumps(fields).encode() + b"\n")

    def events(self, event: str) -> Iterator[dict[str, Any]]:
        with contextlib.suppress(FileNotFoundError), open(self.path(f"{event}.jsonl")) as stream:
            yield from (json.loads(line) for line in stream if line.endswith("\n"))

    def remove(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def _own_id() -> str:
    return hashlib.sha256(f"{os.uname().nodename} {pool.run_token()}".encode()).hexdigest()[:8]


def _commands_folder() -> str:
    return f"{constants.DEFAULT_LOCAL_TMP}/cordon-rehearsal"


def _waiting_folder() -> str:
    return os.path.join(os.path.expanduser(constants.ANSIBLE_HOME), "cordon", "rehearsals")


def _place() -> list[str]:
    return [os.getcwd(), *map(str, context.CLIARGS.get("inventory") or ())]


def _arguments() -> list[str]:
    """The value of an extra variable may be a password, so only a file's name is kept."""
    words = sys.argv[1:]
    for given in sorted(map(str, context.CLIARGS.get("extra_vars") or ()), key=len, reverse=True):
        if not given.startswith("@"):
            name = given.partition("=")[0]
            words = [each.replace(given, f"{name}=..." if name.isidentifier() else "...") for each in words]
    return words
