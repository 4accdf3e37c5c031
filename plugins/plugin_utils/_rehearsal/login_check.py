"""After the play, logs in to a clone as the user would next time: with the real ssh, to the clone's real sshd."""

from __future__ import annotations

import contextlib
import os
import re
import secrets
import shlex
import socket
import sys
import threading
from typing import TYPE_CHECKING, Any, Mapping, NamedTuple

from ansible import constants
from ansible.errors import AnsibleConnectionFailure, AnsibleError

from .._connection import pool
from .logins import Way

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import RunInfo
    from .logins import Login

_MARKER = "cordon-logged-in"
# ssh takes the connection from this, so all its other settings stay the user's, the host's name and key among them.
_PROXY = (
    "import os,socket,sys;os.chdir(sys.argv[1]);door=socket.socket(socket.AF_UNIX);door.connect(sys.argv[2]);"
    "socket.send_fds(socket.socket(fileno=1),[b' '],[door.fileno()])"
)
_FRESH = "-o ControlMaster=no -o ControlPath=none -o ProxyUseFdpass=yes -o UpdateHostKeys=no"
_JUMP = re.compile(r"(?<!\S)-J\s*\S+")
_ROUTINE = re.compile(
    r"Server listening|Received (signal|disconnect)|Disconnected|Connection (closed|reset)|Accepted "
    r"| *\S+ : (TTY|PWD|\()|\S+:session"
)
_RENAMED = {"user": "remote_user", "become_password": "node_become_password"}
# For each step that can fail, the changes that may be to blame.
_SUSPECTS = {
    "connection": re.compile(r"(ip6?tables|nft|ipset|route|rule|address|interface|tcp|sshd?)\b.*|/etc/ssh/.*"),
    "login": re.compile(r"/etc/(ssh/|pam\.d/|security/|nologin|passwd|shadow|group|hosts\.).*|.*/\.ssh.*|/home/\w+"),
    "become": re.compile(r"/etc/(sudo|doas|pam\.d/|group|shadow).*|.*/(sudo|su|doas)"),
}
_SSHD_CONFIG = re.compile(r"/etc/ssh/sshd_config.*")
_BLAMES_THE_CONFIG = re.compile(r"(Allow|Deny)(Users|Groups)|sshd_config|ROOT LOGIN|no matching|Algorithms")


class Failure(NamedTuple):
    step: str
    reason: str
    when: str = ""


class LoginCheck:
    """Make it in the main thread."""

    def __init__(self, login: Login, passwords: Mapping[str, str | None], way: Way) -> None:
        self._login, self._passwords, self._way = login, passwords, way
        self._name = f"cordon-door-{secrets.token_hex(4)}.sock"
        self._afterwards = login["afterwards"] or {}
        self._as_before, self._as_planned = self._prepare({}), self._prepare(self._afterwards)

    def _prepare(self, changes: Mapping[str, Any]) -> tuple[Way, bool, int]:
        options = {**self._login["options"], **{_RENAMED.get(key, key): value for key, value in changes.items()}}
        options.update(
            {key: _JUMP.sub("", options.get(key) or "") for key in ("ssh_args", "ssh_common_args", "ssh_extra_args")}
        )
        proxy = shlex.join([sys.executable, "-ISc", _PROXY, constants.DEFAULT_LOCAL_TMP, self._name]).replace("%", "%%")
        ours = f"{_FRESH} -o {shlex.quote(f'ProxyCommand={proxy}')}"
        options.update(ssh_args=f"{ours} {options['ssh_args']}", reconnection_retries=0)
        becomes = bool(changes.get("become", self._login["became_root"])) and options.get("remote_user") != "root"
        return Way({**options, "node_become": becomes}, self._passwords), becomes, int(changes.get("port", 0))

    def after_play(self, clone: Mapping[str, Any]) -> Failure | None:
        if failure := self._attempt(clone, self._as_planned, restart=False):
            return failure
        failure = self._attempt(clone, self._as_planned, restart=True)
        return failure and failure._replace(when=" once sshd is restarted, as by the next reboot")

    def without_play(self) -> Failure | None:
        """In a fresh clone, to tell the play's doing from a clone's limits."""
        order = self._login["order"]
        run: RunInfo = {**order["run"], "id": secrets.token_hex(4)}
        try:
            clone = self._way.ask(
                {"do": "begin", "order": {**order, "run": run, "keep_earlier": False, "outbound": [], "start": []}}
            )
            return self._attempt(clone, self._as_before, restart=False) or self._attempt(
                clone, self._as_before, restart=True
            )
        finally:
            self._way.ask({"do": "remove", "host": order["host"], "run": run["id"]})

    def _attempt(self, clone: Mapping[str, Any], how: tuple[Way, bool, int], restart: bool) -> Failure | None:
        way, becomes, port = how
        refusal = bytearray()
        with socket.socket(socket.AF_UNIX) as door, pool.address_of(self._name) as address:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(address)
            door.bind(address)
            door.listen()
            arguments = ["sshd", str(port), *(["restart"] if restart else [])]
            porter = threading.Thread(target=self._let_in, args=(door, clone, arguments, refusal), daemon=True)
            porter.start()
            failure = _log_in(way, as_root=becomes)
            with contextlib.suppress(OSError):
                door.shutdown(socket.SHUT_RDWR)
            porter.join(10)
        if failure and refusal:
            return Failure("connection", " ".join(refusal.decode(errors="replace").split())[-300:])
        return failure and failure._replace(reason=self._with_servers_words(clone, failure))

    def _let_in(self, door: socket.socket, clone: Mapping[str, Any], arguments: list[str], refusal: bytearray) -> None:
        try:
            with door.accept()[0] as ssh:
                self._way.run_inside(clone, arguments, ssh.fileno(), ssh.sendall, refusal.extend)
        except OSError:
            pass  # ssh has hung up, and says why itself.
        except AnsibleError as error:
            refusal.extend(error.message.encode())

    def _with_servers_words(self, clone: Mapping[str, Any], failure: Failure) -> str:
        log = bytearray()
        self._way.run_inside(clone, ["sshd-log"], [], log.extend, len)
        # What follows a semicolon is a command that sudo ran, which may be a task's with no_log.
        lines = [each.partition(" ; ")[0] for each in log.decode(errors="replace").splitlines()]
        lines = [each for each in lines if each and not _ROUTINE.match(each)]
        return " ".join([failure.reason, *(f"The clone logged: {each.strip(' .')[:300]}." for each in lines[-1:])])


def _log_in(way: Way, as_root: bool) -> Failure | None:
    try:
        status, output, errors = way.run_over_ssh(f"echo {_MARKER}")
    except AnsibleConnectionFailure as error:
        return Failure("login", _last_line(error.message))
    except AnsibleError as error:  # Ansible's own words for a password that was wanted or refused.
        return Failure("become" if as_root else "login", _last_line(error.message))
    if status or _MARKER.encode() not in output:
        return Failure("become" if as_root else "login", _last_line((errors + b"\n" + output).decode(errors="replace")))
    return None


def _last_line(text: str) -> str:
    lines = [
        each.strip()
        for each in text.splitlines()
        if each.strip() and not each.startswith(("Warning:", "Connection to"))
    ]
    return f"{(lines or ['It gave no reason'])[-1][-300:].rstrip('.')}."


def disabled_at_boot(report: Mapping[str, Any]) -> Failure | None:
    changes = {each["change"] for each in report.get("services", []) if re.fullmatch(r"sshd?(\.\w+)?", each["name"])}
    is_off = "disabled" in changes and "enabled" not in changes
    return Failure("connection", "sshd would no longer start at boot.", " after the next reboot") if is_off else None


def suspects(report: Mapping[str, Any], failure: Failure) -> list[str]:
    """The tasks that changed what the failed step depends on, or failing that, what any step does."""
    rows = [each for key in report["facets"] for each in report[key] if "counted_under" not in each]
    by_reason = [_SSHD_CONFIG] if _BLAMES_THE_CONFIG.search(failure.reason) else []
    for patterns in (by_reason, [_SUSPECTS[failure.step]], list(_SUSPECTS.values())):
        named = [
            task for each in rows if any(one.fullmatch(each["name"]) for one in patterns) for task in each["tasks"]
        ]
        if named:
            return list(dict.fromkeys(named))
    return []
