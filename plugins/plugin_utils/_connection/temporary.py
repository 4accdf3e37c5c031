"""A task's temporary folder. Of the seven commands that `copy` takes, five concern it, and none need be waited for.

They are sent ahead, and the warm Python carries them out without a shell. If one fails, the relay runs nothing that
follows it, and the task fails with its reason.
"""

from __future__ import annotations

import os
import re
from typing import Callable

from ansible import constants

from ...module_utils._keeper.fields import encode
from ...module_utils._relay.frames import MAX_PAYLOAD
from . import transfer
from .commands import Command
from .results import Output
from .session import Session

Outcome = tuple[int, bytes, bytes]

_PATH = r"/[\w@+=:,./-]+"
_MAKE = '( umask 77 && mkdir -p "` echo {0} `"&& mkdir "` echo {0}/{1} `" && echo {1}="` echo {0}/{1} `" )'
_MADE = rf'(?a)="` echo ({_PATH})/(ansible-tmp-[\d.-]+) `" \)$'
_CHMOD = rf"(?a)chmod (u\+x|u\+rwx)((?: {_PATH})+)"
_REMOVE = rf"(?a)rm -f -r ({_PATH}) > /dev/null 2>&1"
# An account such as `nobody` has a home that does not exist and that it cannot make.
_HOME = 'if [ -d ~ ] || [ -w / ] || [ -w "${HOME%/*}" ]; then echo ~; else echo /tmp; exit 3; fi'
_HOMELESS = 3
_MAX_OUTPUT = 65536


class TemporaryFolders:
    def __init__(self, request: Callable[[list[str]], bytes], is_async: Callable[[], bool]) -> None:
        """`request` words a command for the relay. An async task's folder is its job's to remove."""
        self._request, self._is_async = request, is_async
        self._own: set[str] = set()
        self._home = ""

    def home(self, session: Session, shell: str) -> Outcome:
        if session.known["home"]:
            session.assume_account()
            self._home = session.known["home"]
            return 0, os.fsencode(f"{self._home}\n"), b""
        status, stdout, stderr = self._run(session, self._request([shell, "-c", _HOME]))
        self._home = os.fsdecode(stdout).rstrip("\n")
        if status == 0 and session.known["account"]:
            session.known["home"] = self._home
        return (0 if status == _HOMELESS else status), stdout, stderr

    def serve(self, session: Session, command: Command) -> Outcome | None:
        """Return None, having done nothing, unless the command is one of Ansible's for such a folder."""
        script, args = command.script, [command.shell, "-c", command.script]
        if (match := re.search(_MADE, script)) and script == _MAKE.format(*match.groups()):
            return self._make(session, command.shell, *match.groups())
        if (match := re.fullmatch(_CHMOD, script)) and all(map(self._holds, match[2].split())):
            request = self._chore(args, "chmod", match[1], *match[2].split())
            session.run_quietly(request, b"", "Cannot set the mode of a temporary file in the sandbox", "failed")
        elif (match := re.fullmatch(_REMOVE, script)) and (folder := match[1].rstrip("/")) in self._own:
            self._own.remove(folder)
            session.run_quietly(self._chore(args, "remove", folder), b"", f"Cannot remove {folder}", "warning")
        else:
            return None
        return 0, b"", b""

    def put(self, session: Session, source: str, destination: str) -> bool:
        """Return False, having done nothing, unless this is a small file for such a folder."""
        if not (self._holds(destination) and os.path.isfile(source)):
            return False
        with open(source, "rb") as stream:
            content = stream.read(MAX_PAYLOAD + 1)
        if len(content) > MAX_PAYLOAD:
            return False
        request = self._chore(["/bin/sh", "-c", transfer.WRITE, "sh", destination], "write", destination)
        session.run_quietly(request, content, f"Cannot write {destination} in the sandbox", "failed")
        return True

    def _make(self, session: Session, shell: str, wanted: str, name: str) -> Outcome:
        """Only the first in each place is waited for. Where the home cannot be written, /tmp takes its place."""

        def request(parent: str) -> bytes:
            chore = self._chore([shell, "-c", _MAKE.format(parent, name)], "mkdir", f"{parent}/{name}")
            return chore + encode(disposable=not (constants.DEFAULT_KEEP_REMOTE_FILES or self._is_async()))

        parent = session.known["temporary"].get(wanted)
        if parent:
            session.run_quietly(request(parent), b"", "Failed to create a temporary directory", "unreachable")
        else:
            for parent in [wanted, "/tmp"] if wanted == os.path.join(self._home, ".ansible/tmp") else [wanted]:
                status, stdout, stderr = self._run(session, request(parent))
                if status == 0:
                    session.known["temporary"][wanted] = parent
                    break
            else:
                return status, stdout, stderr
        self._own.add(f"{parent}/{name}")
        return 0, f"{name}={parent}/{name}\n".encode(), b""

    def _holds(self, path: str) -> bool:
        folder, _, name = path.rpartition("/")
        return folder in self._own and name != ".."

    def _chore(self, args: list[str], chore: str, *operands: str) -> bytes:
        """`args` do the same, for a sandbox with no warm Python."""
        return self._request(args) + encode(chore=chore, operands=list(operands))

    def _run(self, session: Session, request: bytes) -> Outcome:
        stdout, stderr = Output(_MAX_OUTPUT), Output(_MAX_OUTPUT)
        return session.run(request, [], stdout, stderr), stdout.value(), stderr.value()
