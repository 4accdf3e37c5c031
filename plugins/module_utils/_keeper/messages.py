"""What passes over a keeper's socket: each request, followed by its replies. Any reply may be a Failure instead.

Keepers outlive upgrades. So a request or a field may be added but never changed, and an added field has a default that
says what its absence meant. A request is served in server.py, and sent from client.py.
"""

from __future__ import annotations

from .fields import Message


class Request(Message):
    request: str


class Done(Message):
    done: bool = True  # An empty message would read as the end of the connection.


class Failure(Message):
    error: str = ""
    kind: str = ""


class Exec(Request):
    """Start a process on the three descriptors that come with this. Done brings its terminal, if it has one."""

    request: str = "exec"
    args: list[str]
    user: str = ""
    env: list[str] = []
    workdir: str = ""
    for_become: bool = False
    terminal: bool = False
    terminal_size: list[int] = []  # Height and width.


class Signal(Message):
    """From the client, while its process runs."""

    signal: int


class Exited(Message):
    status: int
    runtime_failure: str = ""  # Why the status is the runtime's own, if it is.


class LookUp(Request):
    request: str = "account"
    user: str = ""


class Account(Message):
    name: str
    uid: int
    gid: int
    groups: list[int]
    home: str
    boot: int = 0  # It differs after each reboot, and is 0 without systemd.
    id_limit: int = 0  # The first ID that the sandbox lacks, if there is one.
    workdir: str = ""  # Where a process starts.
    lists_parked: bool = False
    parked: list[str] = []  # The labels of the idle processes.


class Park(Request):
    """Hold the descriptors that come with this, which are an idle process's."""

    request: str = "park"
    key: str
    label: str = ""


class Take(Request):
    """Done brings the descriptors of a process with that key, or with none of those labels, if there is one."""

    request: str = "take"
    key: str = ""
    except_labels: list[str] = []


class AwaitBoot(Request):
    request: str = "await_boot"


class StartHelpers(Request):
    request: str = "start_helpers"


class WatchHealth(Request):
    """From now on run this check, or with no `argv` none, and keep the file that comes with this up to date."""

    request: str = "watch_health"
    argv: list[str] = []
    interval: float = 0
    timeout: float = 0
    retries: int = 0
    start_period: float = 0
    since: float = 0  # When the start period began, by the wall clock.


class CheckHealth(Request):
    """Run the check now, without waiting for its turn."""

    request: str = "check_health"


class Pause(Request):
    """Done comes once nothing in the sandbox runs. It goes on when the connection ends."""

    request: str = "pause"
