"""The clone's real sshd, and a way to it from the address from which the node is really reached."""

from __future__ import annotations

import errno
import os
import select
import socket
import subprocess
import time

from . import common, network, services, stand_in

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Node

_NAMES = ("ssh", "sshd")
_LOG = f"{common.RUN}/sshd.log"
_SILENCE_SECONDS = 1.5  # The first retry of a dropped SYN comes after one.
_LOG_LINES = 20


def connect(node: Node, port: int, restart: bool) -> None:
    """Join standard input and output to a new connection. Exit with the reason if there is none to be had."""
    port = port or int(node["ssh"]["port"])
    _bring_up(node, port, restart)
    client, server = node["ssh"]["client"], node["ssh"]["server"]
    if ":" in client and client != "::1":
        raise SystemExit("The controller reaches this node over IPv6, and a clone has only IPv4.")
    try:
        connection = _connection(client, server, port)
    except socket.timeout:
        raise SystemExit(f"Port {port} does not answer {client}: the firewall drops the connection.") from None
    except OSError as error:
        why = (
            "nothing listens there, or the firewall rejects it" if error.errno == errno.ECONNREFUSED else error.strerror
        )
        raise SystemExit(f"Port {port} cannot be reached from {client}: {why}.") from None
    connection.settimeout(None)
    while True:
        ready = select.select([0, connection.fileno()], [], [])[0][0]
        if not (data := os.read(ready, 65536)):
            return
        with open(1 if ready else connection.fileno(), "wb", closefd=False) as stream:
            stream.write(data)


def last_words() -> str:
    logged = ["--identifier=sshd", "--identifier=sshd-session", "--identifier=sudo", "--output=cat", "--boot"]
    journal = common.run("journalctl", *logged, f"--lines={_LOG_LINES}").stdout if services.has_systemd() else ""
    return "\n".join((journal + common.read(_LOG)).splitlines()[-_LOG_LINES:])


def _bring_up(node: Node, port: int, restart: bool) -> None:
    unit = next((f"{each}.service" for each in _NAMES if f"{each}.service" in node["units"]), None)
    script = next((each for each in _NAMES if each in node["start"] and not services.has_systemd()), None)
    if restart and (unit or script):
        done = common.run("systemctl", "restart", unit) if unit else common.run(f"/etc/init.d/{script}", "restart")
        if done.returncode:
            raise SystemExit(f"sshd does not start again. {common.run('sshd', '-t').stderr or done.stderr}")
    elif unit and any(each["port"] == port for each in node["units"][unit]["listeners"]):
        stand_in.wake(unit)
    elif not unit and not script and not os.path.exists(_LOG):
        for command in node["sshd_commands"]:  # Someone started these by hand, and nothing restarts them.
            quiet = subprocess.DEVNULL
            subprocess.Popen([*command, "-E", _LOG], stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)
        _await_listening(len(node["sshd_commands"]))


def _await_listening(count: int) -> None:
    deadline = time.monotonic() + 10
    while time.monotonic() < deadline and len(common.read(_LOG).splitlines()) < count:
        time.sleep(0.02)


def _connection(client: str, server: str, port: int) -> socket.socket:
    if client in (server, "::1") or client.startswith("127."):  # A forward ends on the node itself.
        return socket.create_connection((server, port), _SILENCE_SECONDS)
    with network.far_side():
        common.run("ip", "address", "replace", client, "dev", "lo")
        return socket.create_connection((server, port), _SILENCE_SECONDS, (client, 0))
