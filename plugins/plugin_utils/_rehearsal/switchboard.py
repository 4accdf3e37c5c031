"""The process of ansible-rehearse that carries packets between clones, over its own login to each node."""

from __future__ import annotations

import contextlib
import os
import queue
import signal
import socket
import threading
import time
from typing import TYPE_CHECKING, Any, Mapping

from ansible.errors import AnsibleConnectionFailure, AnsibleError
from ansible.utils.display import Display

from ...module_utils._rehearsal.inside import wire
from .._connection import pool
from . import fleet
from .logins import Way

if TYPE_CHECKING:
    from .logins import Login
    from .run import Run

_SOCKET = "cordon-switchboard.sock"
_DESTINATION = slice(1 + wire.HEADER + 16, 1 + wire.HEADER + 20)
_WAITING_BATCHES = 64
_PATIENCE = 120
_MAX_FRAME = 1 << 20


def note_arrival(run: Run, host: str, answer: Mapping[str, Any], fleet_state: list[int]) -> None:
    """Keep what a node said of its clone."""
    about = {"clone": str(answer["clone"]), "launcher": list(map(str, answer["launcher"]))}
    addresses = {str(name): list(map(str, each)) for name, each in answer["addresses"].items()}
    run.tell("arrived", host=host, fleet=fleet_state, addresses=addresses, uses_ssh=bool(answer["uses_ssh"]), **about)


def start(run: Run, passwords: Mapping[str, str | None]) -> int:
    """Return its PID."""
    listener, parent = socket.socket(socket.AF_UNIX), os.getpid()
    with pool.address_of(_SOCKET) as address:
        listener.bind(address)
    listener.listen(socket.SOMAXCONN)
    if pid := os.fork():
        listener.close()
        return pid
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        listener.settimeout(1)
        board = _Switchboard(run, passwords)
        while os.getppid() == parent:
            with contextlib.suppress(socket.timeout):
                _in_thread(board.serve, listener.accept()[0])
    finally:
        os._exit(0)


def plug_in(host: str) -> None:
    """Wait until the host's clone can call the others."""
    with socket.socket(socket.AF_UNIX) as board, pool.address_of(_SOCKET) as address:
        board.connect(address)
        board.sendall(host.encode())
        board.shutdown(socket.SHUT_WR)
        said = board.makefile().read()
    if said != "ready":
        raise AnsibleConnectionFailure(f"The clone of {host} cannot be connected to the others. {said}")


def _in_thread(work: Any, *arguments: object) -> None:
    threading.Thread(target=work, args=arguments, daemon=True).start()


class _Line:
    """What is on its way to one clone."""

    def __init__(self) -> None:
        self.waiting: queue.Queue[bytes] = queue.Queue(_WAITING_BATCHES)
        self.answers: queue.Queue[str] = queue.Queue()
        self.lock = threading.Lock()

    def send(self, frames: bytes) -> None:
        with contextlib.suppress(queue.Full):  # As on any network, the sender tries again.
            self.waiting.put_nowait(frames)


class _Switchboard:
    def __init__(self, run: Run, passwords: Mapping[str, str | None]) -> None:
        self._run, self._passwords = run, passwords
        self._lines: dict[str, _Line] = {}
        self._owners: dict[bytes, str] = {}
        self._lock = threading.Lock()

    def serve(self, caller: socket.socket) -> None:
        with caller:
            caller.settimeout(None)
            host = caller.makefile().read()
            earlier = dict(self._owners)
            self._learn_addresses()
            line = self._line(host)
            with line.lock:
                line.waiting.put(self._routes(b"?"))
                try:
                    said = line.answers.get(timeout=_PATIENCE)
                except queue.Empty:
                    said = "It does not answer."
            for other in list(self._lines.values()) if self._owners != earlier else ():
                other.send(self._routes())
            caller.sendall(said.encode())

    def _learn_addresses(self) -> None:
        """One that several nodes have, such as that of a bridge for containers, leads nowhere."""
        claims: dict[bytes, set[str]] = {}
        for host, addresses in (each for event in self._run.events("arrived") for each in event["addresses"].items()):
            for address in addresses:
                with contextlib.suppress(OSError):
                    claims.setdefault(socket.inet_aton(address), set()).add(host)
        self._owners = {address: min(hosts) for address, hosts in claims.items() if len(hosts) == 1}

    def _routes(self, question: bytes = b"") -> bytes:
        return wire.frame(
            wire.ROUTES + b" ".join(socket.inet_ntoa(each).encode() for each in self._owners) + b"\n" + question
        )

    def _line(self, host: str) -> _Line:
        with self._lock:
            if host not in self._lines:
                self._lines[host] = _Line()
                _in_thread(self._carry, host, self._lines[host])
            return self._lines[host]

    def _carry(self, host: str, line: _Line) -> None:
        try:
            with self._lock:  # Ansible's plugin loaders are not made for threads.
                login = self._login(host)
                way = Way(login["options"], self._passwords)
            clone = self._arrival(host) or self._make_clone(way, login)
            while self._carry_until_it_ends(way, clone, line):  # As it does when the clone reboots.
                time.sleep(0.2)
        except (AnsibleError, LookupError, OSError) as error:
            detail = f"The other clones could not reach that of {host}: {error}"
            self._run.tell("not_rehearsed", host=host, note={"kind": "node", "detail": detail, "unsure": True})
            line.answers.put(str(error))

    def _login(self, host: str) -> Login:
        peers = {each["login"]["host"]: each["login"] for each in self._run.events("peer")}
        return {**peers, **self._run.nodes()}[host]

    def _arrival(self, host: str) -> dict[str, Any] | None:
        return next((each for each in self._run.events("arrived") if each["host"] == host), None)

    def _make_clone(self, way: Way, login: Login) -> dict[str, Any]:
        self._run.add_node(login)
        answer = way.ask({"do": "begin", "order": {**login["order"], "fleet": fleet.members(self._run)}})
        if answer["is_new"]:
            Display().display(f"Rehearsal: {login['host']} is not changed. What calls it reaches a clone.")
        note_arrival(self._run, login["host"], answer, [])
        self._learn_addresses()
        return answer

    def _carry_until_it_ends(self, way: Way, clone: Mapping[str, Any], line: _Line) -> bool:
        """Return whether it had worked."""
        ours, theirs = socket.socketpair()
        received, errors, has_worked = bytearray(), bytearray(), threading.Event()

        def feed() -> None:
            with ours, contextlib.suppress(OSError):
                ours.sendall(self._routes())
                while True:
                    ours.sendall(line.waiting.get())

        def take(data: bytes) -> None:
            received.extend(data)
            has_worked.set()
            self._pass_on(wire.take_frames(received), line)
            if len(received) > _MAX_FRAME:
                raise AnsibleError("It sent what is no packet.")

        _in_thread(feed)
        with theirs:
            try:
                way.run_inside(clone, ["wire"], theirs.fileno(), take, errors.extend)
            except AnsibleError:
                if not has_worked.is_set():
                    raise
        if not has_worked.is_set():
            raise AnsibleError(errors[-300:].decode(errors="replace"))
        return True

    def _pass_on(self, frames: list[bytes], source: _Line) -> None:
        batches: dict[str, list[bytes]] = {}
        for content in frames:
            if content == wire.ROUTES + b"?":
                source.answers.put("ready")
            elif content[:1] == wire.PACKET and (host := self._owners.get(content[_DESTINATION])):
                batches.setdefault(host, []).append(wire.frame(content))
        for host, batch in batches.items():
            self._line(host).send(b"".join(batch))
