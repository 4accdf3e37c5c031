"""Drives runc or crun. They run in a user namespace, so never as the node's root."""

from __future__ import annotations

import _socket
import json
import os

from .._errors import CordonError
from .._kernel import processes, syscalls, userns
from . import diagnosis, spawn, wire
from .cgroup import Cgroup
from .stage import STAGE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import KeeperPlan, Oci, Owner

_TIMEOUT = 90  # A sandbox can stall runc for ever, with a FIFO in the place of /etc/group.
_NEED_OPENAT2 = ("1.2.8", "1.3.3", "1.4.0-rc.3")  # These releases of runc call it under the filter, with no fallback.
LISTENER_REMEDY = (
    "The seccomp modes explain and learn need runc 1.1 or crun 1.0 or later, and a node that is not itself under a"
    " seccomp listener, as some containers are. Otherwise, set seccomp_mode: enforce."
)


class Runtime:
    def __init__(self, argv: list[str], plan: KeeperPlan, user_namespace: int, cgroup: Cgroup | None) -> None:
        self._argv, self._id, self._owner = argv, plan["id"], plan["runtime_owner"]
        # Root's keeper is outside the outer namespace. Any other is inside it, and makes one more for its children.
        same_ids = [[(first, first, count) for first, _, count in rows] for rows in plan["outer_map"]]
        self._user_namespace = user_namespace if plan["privileged"] else userns.create(*same_ids)
        self._can_drop_groups = all(len(rows) > 1 for rows in same_ids) or plan["privileged"]
        self._cgroup = cgroup
        self._seccomp: Oci | None = None
        self.announcing_filter: Oci | None = None  # To load in the place of the configuration's own.
        self.null = os.open(os.devnull, os.O_RDWR)
        self.pid = 0

    def drop_privileges(self) -> None:
        """Go one user namespace below the keeper. From there, no mount of the stage can be taken apart or changed."""
        userns.enter(self._user_namespace, self._can_drop_groups)
        syscalls.unshare(syscalls.CLONE_NEWNS)

    def write(self, path: str, document: Oci, owner: Owner | None = None) -> None:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as stream:
            os.fchown(stream.fileno(), *(owner or self._owner))
            stream.write(json.dumps(document))

    def create(self, config: Oci, stdio: list[int], start: bool) -> None:
        replaced = {"seccomp": self.announcing_filter} if self.announcing_filter else {}
        self.write("runtime/config.json", {**config, "linux": {**config["linux"], **replaced}})
        self._seccomp = config["linux"].get("seccomp")
        verb = ["run", "--detach"] if start else ["create"]
        if not _may_use_keys(config):  # A user may own only 200 keys, which would be a limit on sandboxes.
            verb.append("--no-new-keyring")
        self.pid = self._launch("start the sandbox", [*verb, "--bundle", f"{STAGE}/runtime"], stdio)

    def forget(self) -> None:
        """Make way for a new container, once every process of this one has ended."""
        import shutil

        shutil.rmtree(f"{STAGE}/runtime/state")
        self.pid = 0

    def start(self) -> None:
        self._invoke("start the sandbox", ["start"], [self.null] * 3, limited=False)  # Its threads must not count.

    def execute(self, process: Oci, stdio: list[int], limited: bool = True) -> tuple[int, list[int]]:
        """Start a process, which becomes the caller's child. Return its PID and, if it has one, its terminal.

        One of the keeper's own need not be `limited`, and then takes nothing from the sandbox's limits.
        """
        path = self._own_file("json")
        self.write(path, process)
        arguments = ["exec", "--detach", "--process", path]
        try:
            if process["terminal"]:
                return self._launch_on_terminal(arguments)
            return self._launch("run the command", arguments, stdio, limited), []
        finally:
            os.unlink(path)

    def _launch_on_terminal(self, arguments: list[str]) -> tuple[int, list[int]]:
        path = self._own_file("sock")
        listener = _socket.socket(_socket.AF_UNIX)
        listener.bind(path)
        try:
            os.chown(path, *self._owner)
            listener.listen()
            pid = self._launch("run the command", [*arguments, "--tty", "--console-socket", path], [self.null] * 3)
            return pid, wire.receive(accept(listener))[1]
        finally:
            os.unlink(path)

    def _launch(self, purpose: str, arguments: list[str], stdio: list[int], limited: bool = True) -> int:
        path = self._own_file("pid")
        self._invoke(purpose, [*arguments, "--pid-file", path], stdio, limited)
        return int(_take_file(path))

    def _invoke(self, purpose: str, arguments: list[str], stdio: list[int], limited: bool) -> None:
        def prepare() -> None:
            if self._cgroup and limited:
                self._cgroup.join(self.pid)
            self.drop_privileges()

        log = self._own_file("log")
        argv = [*self._argv, "--root", f"{STAGE}/runtime/state", "--log", log, "--log-format", "json"]
        status = spawn.wait(spawn.spawn([*argv, *arguments, self._id], stdio, prepare), _TIMEOUT)
        logged = _take_file(log)
        if status:
            killed = f"it was killed, by the memory limit or for taking over {_TIMEOUT} s"
            reason = diagnosis.last_error(logged) or (killed if status == 137 else f"it ended with status {status}")
            cause = f"{os.path.basename(argv[0])} could not {purpose}: {reason}."
            raise CordonError(cause, self._remedy(reason), diagnosis.kind_of_complaint(reason))

    def _remedy(self, reason: str) -> str:
        if "seccomp flags are not yet supported" in reason:
            return "Take flags out of the seccomp policy, or use crun, or runc 1.2 or later."
        if self.announcing_filter and any(word in reason.lower() for word in ("seccomp", "scmp_", "listener")):
            return LISTENER_REMEDY
        if not self._seccomp or not _denies(self._seccomp, "openat2"):
            return ""
        version = processes.run_program([self._argv[0], "--version"])[1]
        release = next((each for each in _NEED_OPENAT2 if version.startswith(f"runc version {each}")), None)
        if not release:
            return ""
        return (
            f"runc {release} cannot start anything where openat2 is denied, as it is by this sandbox's seccomp policy"
            " or for a writable volume that other users can reach. Upgrade runc, or use crun."
        )

    @staticmethod
    def _own_file(suffix: str) -> str:
        return f"{STAGE}/runtime/{os.getpid()}.{suffix}"


def _may_use_keys(config: Oci) -> bool:
    seccomp = config["linux"].get("seccomp", {})
    calls = {"add_key", "keyctl", "request_key"}
    actions = {rule["action"] for rule in seccomp.get("syscalls", []) if calls & set(rule["names"])}
    return {seccomp.get("defaultAction"), *actions} != {"SCMP_ACT_ERRNO"}


def _denies(seccomp: Oci, call: str) -> bool:
    actions = {rule["action"] for rule in seccomp["syscalls"] if call in rule["names"]} or {seccomp["defaultAction"]}
    return actions.isdisjoint(("SCMP_ACT_ALLOW", "SCMP_ACT_LOG"))


def accept(listener: _socket.socket) -> _socket.socket:
    return _socket.socket(fileno=listener._accept()[0])  # type: ignore[attr-defined]


def _take_file(path: str) -> str:
    try:
        with open(path, errors="replace") as stream:
            os.unlink(path)
            return stream.read()
    except FileNotFoundError:
        return ""
