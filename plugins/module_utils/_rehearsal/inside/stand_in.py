"""Holds a service's sockets in its place, and has the real one started as soon as a task needs it."""

from __future__ import annotations

import json
import os
import select
import signal
import socket
import struct
import time

from . import common, units

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .shapes import Listener, Node

_PATIENCE = 60


def serve(unit: str, listeners: list[Listener]) -> None:
    sockets = {own: each for each in listeners if (own := _listen(each))}
    inherited = list(range(3, 3 + int(os.environ.get("LISTEN_FDS", 0))))

    def end(*_: object) -> None:
        for each in sockets.values():
            if each["address"].startswith("/") and os.path.lexists(each["address"]):
                os.unlink(each["address"])
        os._exit(0)

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGWINCH):  # Services stop on any of these.
        signal.signal(number, end)
    notify = os.environ["NOTIFY_SOCKET"]
    socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(b"READY=1", notify.replace("@", "\0", 1))
    watched: list[Any] = [*sockets, *inherited]
    wanted = select.select(watched, [], [])[0][0]
    client = wanted.accept()[0] if wanted in sockets else None
    if os.fork():
        if client:
            client.close()
        while True:
            signal.pause()
    for each in sockets:
        each.close()
    with open("/sys/fs/cgroup/init.scope/cgroup.procs", "w") as stream:  # Or the restart would end this process too.
        stream.write("0")
    if wake(unit) == 0 and client:
        _pass_on(client)
    os._exit(0)


def _listen(listener: Listener) -> socket.socket | None:
    own, address = socket.socket(listener["family"]), listener["address"]
    try:
        if listener["family"] == socket.AF_UNIX:
            if os.path.lexists(address) and not address.startswith("/run/"):  # It is the node's, and leads nowhere.
                os.unlink(address)
            own.bind(address)
            os.chown(address, *listener["owner"])
            os.chmod(address, listener["mode"])
        else:
            own.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            own.bind((address, listener["port"]))
        own.listen()
    except OSError:  # A socket unit has it, or another of these.
        own.close()
        return None
    return own


def _pass_on(client: socket.socket) -> None:
    """Join the connection that woke the service to that service."""
    if client.family == socket.AF_UNIX:  # A database knows its clients by their user.
        _, uid, gid = struct.unpack("iII", client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
        os.setgid(gid)
        os.setuid(uid)
    deadline = time.monotonic() + _PATIENCE
    while (server := socket.socket(client.family)).connect_ex(client.getsockname()):
        if time.monotonic() > deadline:
            return
        time.sleep(0.05)
    peers = {client: server, server: client}
    while server in peers:
        for source in select.select(list(peers), [], [])[0]:
            if data := source.recv(65536):
                peers[source].sendall(data)
            else:
                peers.pop(source).shutdown(socket.SHUT_WR)


def wake(unit: str) -> int:
    """Start the real service. To the report, it is the one that was running all along."""
    done = common.run("systemctl", "restart", "--", unit)
    common.write(f"{common.WOKEN}/{unit}", _invocation(unit))
    os.write(2, done.stderr.encode())
    return done.returncode


def before_reload(node: Node, arguments: list[str]) -> int:
    """A stand-in has no configuration to reload, so the real service takes its place first."""
    baseline = json.loads(common.read(common.BASELINE))["services"]
    for unit in [units.service_name(each) for each in arguments if not each.startswith("-")][1:]:
        if unit in units.stood_in_for(node) and _invocation(unit) == baseline.get(unit) and (status := wake(unit)):
            return status
        common.write(f"{common.RELOADED}/{os.path.basename(unit)}", "")
    return 0


def _invocation(unit: str) -> str:
    return common.run("systemctl", "show", "--value", "--property=InvocationID", "--", unit).stdout.strip()
