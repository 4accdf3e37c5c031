"""The running sandbox, as its keeper sees it: who is inside, and how to start or signal a process there."""

from __future__ import annotations

import os

from .._errors import CordonError
from . import accounts, image_files
from .runtime import Runtime
from .stage import INIT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._store.ids import IdRows
    from .messages import Exec
    from .shapes import KeeperPlan, Oci

_SYSTEMD = ("/lib/systemd/systemd", "/usr/lib/systemd/systemd")
_PING = ("/usr/bin/ping", "/bin/ping")
_SYSTEMD_HALT = 37  # SIGRTMIN+3
EXEC_SECONDS = 30
NOT_BEGUN = (
    f"The sandbox's command had not begun after {EXEC_SECONDS} s, so it may yet fail to start."
    " sandbox_info shows the status and the logs."
)


class RunningSandbox:
    """A sandbox that runc or crun isolates."""

    def __init__(self, plan: KeeperPlan, runtime: Runtime) -> None:
        self.plan, self.runtime = plan, runtime
        self.root = os.open("root", os.O_PATH)
        self.stop_signal = plan["stop_signal"]
        self.booted = False
        self.warnings: list[str] = []

    def account(self, user: str) -> accounts.Account:
        rules = self.plan["accounts"]
        passwd, group = (
            f"{image_files.read_text(self.root, f'/etc/{name}')}\n{rules['added'].get(name, '')}"
            for name in ("passwd", "group")
        )
        account = accounts.resolve(user or self.plan["user"], passwd, group)
        uids, gids = rules["ids"] or (None, None)
        for kind, number, rows in (("UID", account.uid, uids), ("GID", account.gid, gids)):
            if not _is_mapped(number, rows):
                raise CordonError(
                    f"The {kind} {number} is outside the IDs that this sandbox maps.",
                    "Use a smaller one, or give the sandbox an id_count above it.",
                )
        account.groups = [each for each in account.groups if rules["groups"] and _is_mapped(each, gids)]
        writable = rules["writable"]
        if writable is not None and not any(f"{account.home}/".startswith(f"{each}/") for each in writable):
            account.home = "/tmp"  # Ansible, like many programs, needs a home that it can write to.
        return account

    def create(self, stdio: list[int], start: bool) -> None:
        config = self.plan["config"]
        account = self.account(self.plan["first_user"])
        args = config["process"]["args"]
        boot = self.plan["boot"]
        if boot and (systemd := next((path for path in _SYSTEMD if image_files.exists(self.root, path)), None)):
            args = args if boot["args"] is None else [*boot["wrapper"], systemd, *boot["args"]]
            self.stop_signal, self.booted = _SYSTEMD_HALT, True
        process = self._allowing_ping(self._process(account, args, [f"HOME={account.home}"], []))
        self._create({**config, "process": process}, stdio, start)

    def execute(self, request: Exec, stdio: list[int]) -> tuple[int, list[int]]:
        account = self.account(request.user)
        defaults = [f"HOME={account.home}", f"USER={account.name}", f"LOGNAME={account.name}"]
        process = self._process(account, request.args, defaults, request.env)
        process["terminal"] = request.terminal
        if request.terminal_size:
            process["consoleSize"] = dict(zip(("height", "width"), request.terminal_size))
        process["cwd"] = request.workdir or process["cwd"]
        if request.for_become and account.uid and self.plan["new_privileges"] == "become":
            process["noNewPrivileges"] = False
        return self._execute(self._allowing_ping(process), stdio)

    def _allowing_ping(self, process: Oci) -> Oci:
        """The kernel will not execute a program whose file capability is outside the bounding set.

        Under Linux's no_new_privs the capability is still never gained, and ping does without it.
        """
        is_safe = process["noNewPrivileges"] and not self.plan["outer_config"]
        if is_safe and any(image_files.has_capabilities(self.root, each) for each in _PING):
            process["capabilities"]["bounding"] = sorted({*process["capabilities"]["bounding"], "CAP_NET_RAW"})
        return process

    def _process(self, account: accounts.Account, args: list[str], env_defaults: list[str], env: list[str]) -> Oci:
        template = self.plan["config"]["process"]
        variables = {each.partition("=")[0]: each for each in [*env_defaults, *template["env"], *env]}
        held = template["capabilities"]["bounding"] if account.uid == 0 else []
        return {
            **template,
            "args": args,
            "env": list(variables.values()),
            "user": {"uid": account.uid, "gid": account.gid, "additionalGids": account.groups, "umask": 0o022},
            "capabilities": {**template["capabilities"], "effective": held, "permitted": held},
        }

    def _create(self, config: Oci, stdio: list[int], start: bool) -> None:
        self.runtime.create(config, stdio, start)

    def _execute(self, process: Oci, stdio: list[int]) -> tuple[int, list[int]]:
        return self.runtime.execute(process, stdio)

    def wait_until_ready(self) -> None:
        """Return once commands can be run."""

    def signal(self, number: int) -> None:
        os.kill(self.runtime.pid, number)

    def interrupt(self, number: int) -> None:
        """Signal the command's process group, as a terminal would. A shell that waits for a child needs that."""
        first = self.runtime.pid
        try:
            if self.plan["config"]["process"]["args"][0] == INIT:
                with open(f"/proc/{first}/task/{first}/children") as stream:
                    first = int(stream.read().split()[0])
            os.killpg(first, number)
        except (OSError, IndexError):  # The init has not started it yet.
            self.signal(number)

    def signal_task(self, pid: int, number: int) -> None:
        os.killpg(os.getpgid(pid), number)

    def runtime_failure(self, status: int) -> str:
        """What went wrong, if the process that the caller started ended with the runtime's own status."""
        return ""

    def forget_task(self) -> None:
        """Clean up after the process that execute() started has ended."""


def _is_mapped(number: int, rows: IdRows | None) -> bool:
    return rows is None or any(first <= number < first + count for first, _, count in rows)
