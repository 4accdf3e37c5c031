"""Holds a service's sockets in its place, and has the real one started as soon as a task needs it."""

from __future__ import annotations

import fcntl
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
    from typing import Any, NoReturn

    from .shapes import Listener, Node

_PATIENCE = 60
_STOPPING = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGWINCH)  # Services stop on any of these.


def serve(unit: str, listeners: list[Listener]) -> None:
    sockets = {own: each for each in listeners if (own := _listen(each))}
    inherited = list(range(3, 3 + int(os.environ.get("LISTEN_FDS", 0))))

    def end(*_: object) -> None:
        for each in sockets.values():
            if each["address"].startswith("/") and os.path.lexists(each["address"]):
                os.unlink(each["address"])
        os._exit(0)

    for number in _STOPPING:
        signal.signal(number, end)
    notify = os.environ["NOTIFY_SOCKET"]
    socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(b"READY=1", notify.replace("@", "\0", 1))
    watched: list[Any] = [*sockets, *inherited]
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        wanted = select.select(watched, [], [])[0][0]
        if _shown(unit, "ActiveState") == "deactivating":  # The real ExecStop has come to ask for the end.
            end()
        client = wanted.accept()[0] if wanted in sockets else None
        if not os.fork():
            _wake_for(client, unit, list(sockets))
        if client:
            client.close()
        else:  # A socket unit's connection waits for the real service.
            watched.remove(wanted)


def _wake_for(client: socket.socket | None, unit: str, listening: list[socket.socket]) -> NoReturn:
    try:
        for number in (signal.SIGCHLD, *_STOPPING):
            signal.signal(number, signal.SIG_DFL)
        for each in listening:
            each.close()
        with open("/sys/fs/cgroup/init.scope/cgroup.procs", "w") as stream:  # Or the restart would end this too.
            stream.write("0")
        if wake(unit) == 0 and client:
            _pass_on(client)
    finally:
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
    """Start the real service, if a stand-in has its place. To the report, it is the one that was running all along."""
    os.makedirs(common.WOKEN, exist_ok=True)
    with open(f"{common.RUN}/{unit}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        at_boot = json.loads(common.read(common.BASELINE))["services"].get(unit)
        if _shown(unit, "InvocationID") != at_boot or _shown(unit, "ActiveState") != "active":
            return 0
        common.write(f"{common.RUN}/{unit}.began", "")
        done = common.run("systemctl", "restart", "--job-mode=ignore-dependencies", "--", unit)
        common.write(f"{common.WOKEN}/{unit}", _shown(unit, "InvocationID"))
    os.write(2, done.stderr.encode())
    return done.returncode


def before_reload(node: Node, arguments: list[str]) -> int:
    """A stand-in has no configuration to reload, so the real service takes its place first."""
    named = [units.service_name(each) for each in arguments if not each.startswith("-")][1:]
    stand_ins = units.stood_in_for(node)
    for unit in (each for one in named for each in (one, *_shown(one, "PropagatesReloadTo").split())):
        if unit in stand_ins and stand_ins[unit]["running"] and (status := wake(unit)):
            return status
        common.write(f"{common.RELOADED}/{os.path.basename(unit)}", "")
    return 0


def _shown(unit: str, name: str) -> str:
    return common.run("systemctl", "show", "--value", f"--property={name}", "--", unit).stdout.strip()
