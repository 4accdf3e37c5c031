"""Answers in the place of a resolver on the node's loopback, such as systemd-resolved's, by asking the router's."""

from __future__ import annotations

import os
import select
import socket

from . import network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Node

_PORT, _MAX_MESSAGE, _IDS = 53, 65535, 65536


def start(node: Node) -> None:
    """A real resolver that a task starts later can bind the same address, and then gets the questions."""
    listeners = [_datagrams() for each in node["nameservers"] if each.startswith("127.")]
    if not listeners:
        return
    for listener, address in zip(listeners, (each for each in node["nameservers"] if each.startswith("127."))):
        listener.bind((address, _PORT))
    with network.far_side():
        upstream = _datagrams()
        upstream.connect((node["uplink"]["nameserver"], _PORT))
    if not os.fork():
        try:
            os.closerange(0, 3)
            _serve(listeners, upstream)
        finally:
            os._exit(1)


def _datagrams() -> socket.socket:
    made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return made


def _serve(listeners: list[socket.socket], upstream: socket.socket) -> None:
    """Each question gets an ID of ours, by which its answer finds the way back."""
    askers: dict[bytes, tuple[socket.socket, tuple[str, int], bytes]] = {}
    count = 0
    while True:
        for ready in select.select([upstream, *listeners], [], [])[0]:
            try:
                message, sender = ready.recvfrom(_MAX_MESSAGE)
                if ready is not upstream:
                    count = (count + 1) % _IDS
                    askers[count.to_bytes(2, "big")] = ready, sender, message[:2]
                    upstream.send(count.to_bytes(2, "big") + message[2:])
                elif message[:2] in askers:
                    listener, asker, its_id = askers.pop(message[:2])
                    listener.sendto(its_id + message[2:], asker)
            except OSError:
                continue  # Its asker tries again.
