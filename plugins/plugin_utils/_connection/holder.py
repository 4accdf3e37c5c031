"""Holds the links to relays between tasks, for one run of Ansible. It is a program of its own on the controller.

It never reads or writes a link, and never sees a password. A link is with one worker at a time, or else here. So when a
worker is killed, or this program ends with its run, the link closes and the relay at its other end goes too.
"""

from __future__ import annotations

import json
import os
import resource
import select
import socket
import struct
import sys
import time
from typing import Any, NamedTuple

IDLE_SECONDS = 600
_LINK_FDS = 3
_REQUEST_SECONDS = 5
_WATCH_SECONDS = 1


class _Held(NamedTuple):
    node: str
    settings: str
    notes: Any
    fds: list[int]
    until: float


class _Holder:
    def __init__(self) -> None:
        self._held: list[_Held] = []
        self._resets: dict[str, float] = {}

    def answer(self, peer: socket.socket) -> None:
        data, fds, _, _ = socket.recv_fds(peer, 65536, _LINK_FDS)
        try:
            with peer.makefile("rb") as rest:
                request = json.loads(data + rest.read())
            if request["action"] == "hold":
                self._hold(request, fds)
            elif request["action"] == "take":
                self._lend(request, peer)
            else:
                self._resets[request["node"]] = time.time()
                self.release([each for each in self._held if each.node == request["node"]])
        finally:
            for fd in fds:
                os.close(fd)

    def _hold(self, request: Any, fds: list[int]) -> None:
        """A link that was out with a worker during a reset of its node is not taken back."""
        node, notes = request["node"], request["notes"]
        if len(fds) == _LINK_FDS and notes["opened"] > self._resets.get(node, 0):
            self._held.append(_Held(node, request["settings"], notes, fds[:], time.monotonic() + IDLE_SECONDS))
            fds.clear()

    def _lend(self, request: Any, peer: socket.socket) -> None:
        """The latest that knows the sandbox, or else the latest, so that spare links expire."""
        fitting = [each for each in reversed(self._held) if each.settings == request["settings"]]
        if fitting:
            chosen = max(fitting, key=lambda each: each.notes["known"]["target"] == request["target"])
            try:
                socket.send_fds(peer, [b" "], chosen.fds)
                peer.sendall(json.dumps(chosen.notes).encode())
            finally:
                self.release([chosen])

    def release(self, links: list[_Held]) -> None:
        for link in links:
            self._held.remove(link)
            for fd in link.fds:
                os.close(fd)

    def expire(self) -> None:
        self.release([each for each in self._held if each.until < time.monotonic()])


def _belongs_to_run(peer: socket.socket, run: int) -> bool:
    """The socket's folder keeps other users out. On Linux, this also keeps out the user's other programs."""
    if sys.platform != "linux":
        return True
    pid, uid, _ = struct.unpack("iII", peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    with open(f"/proc/{pid}/stat", "rb") as stream:
        parent = int(stream.read().rpartition(b")")[2].split()[1])
    return uid == os.geteuid() and run in (pid, parent)


def _goes_on(run: int, socket_path: str) -> bool:
    try:
        os.kill(run, 0)
    except OSError:
        return False
    return os.path.exists(socket_path)


def main(listener: socket.socket, socket_path: str, run: int) -> None:
    try:
        ended = [os.pidfd_open(run)]
    except (AttributeError, OSError):
        ended = []
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    except (ValueError, OSError):
        pass  # Links past the limit are closed, and their nodes are logged in to again.
    holder = _Holder()
    while _goes_on(run, socket_path):
        holder.expire()
        ready = select.select([listener.fileno(), *ended], [], [], _WATCH_SECONDS)[0]
        if set(ended) & set(ready):
            return
        try:
            if ready:
                with listener.accept()[0] as peer:
                    peer.settimeout(_REQUEST_SECONDS)
                    if _belongs_to_run(peer, run):
                        holder.answer(peer)
        except (OSError, ValueError):
            continue  # The worker was killed in the middle of its request.


if __name__ == "__main__":
    main(socket.socket(fileno=0), sys.argv[1], int(sys.argv[2]))
