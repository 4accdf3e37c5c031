"""Reads a router's two logs, its firewall's and its resolver's. The sandbox chooses what is in them."""

from __future__ import annotations

import _socket
import os
import re
import struct
import time

from ..._networks import firewall
from ..._networks.refused import Refused
from . import netlink

_LOG_PACKET, _LOG_CONFIG = 0x400, 0x401
_CONFIG_COMMAND, _BIND, _PAYLOAD, _PREFIX = 1, b"\1", 9, 10
# An answer from dnsmasq's arguments, from the forwarder, or from a network's file of names.
_ANSWER = re.compile(r": (?:config|upstream|/\S+) (\S+) is (NXDOMAIN|[0-9.]+)$", re.MULTILINE)
_READS_AT_ONCE = 64  # So that a flood does not keep the keeper from its other work.


class Refusals:
    def __init__(self, netfilter_socket: int, resolver_log: int, search_domains: list[str]) -> None:
        self.refused = Refused(search_domains)
        self._packets, self._lines = _socket.socket(fileno=netfilter_socket), resolver_log
        self._packets.setblocking(False)
        self._unfinished = b""

    def listen(self) -> None:
        """Ask for the firewall's log."""
        group = struct.pack("!BxH", _socket.AF_INET, firewall.LOG_GROUP)
        netlink.ask(self._packets, _LOG_CONFIG, group + netlink.attribute(_CONFIG_COMMAND, _BIND))

    def collect(self) -> bool:
        """Return whether there may be more."""
        packets, lines = _read_some(self._packets.fileno()), _read_some(self._lines)
        whole, _, self._unfinished = b"".join([self._unfinished, *lines]).rpartition(b"\n")
        now = time.monotonic()
        for name, answer in _ANSWER.findall(whole.decode(errors="replace")):  # A name's line precedes its packets.
            if answer == "NXDOMAIN":
                self.refused.name_denied(name.lower(), now)
            else:
                self.refused.name_resolved(name.lower(), answer, now)
        for kind, content in (each for data in packets for each in netlink.messages(data)):
            logged = netlink.attributes(content[4:]) if kind == _LOG_PACKET else {}
            if len(packet := logged.get(_PAYLOAD, b"")) >= 20:
                passed = logged.get(_PREFIX, b"").startswith(firewall.PASSED.encode())
                (self.refused.packet_passed if passed else self.refused.packet_refused)(*_destination(packet))
        return _READS_AT_ONCE in (len(packets), len(lines))


def _read_some(fd: int) -> list[bytes]:
    parts = []
    for _ in range(_READS_AT_ONCE):
        try:
            parts.append(os.read(fd, 65536))
        except BlockingIOError:
            break
        except OSError:  # The kernel had more to log than the socket holds.
            parts.append(b"")
    return parts


def _destination(packet: bytes) -> tuple[str, int]:
    address, ports = _socket.inet_ntoa(packet[16:20]), packet[(packet[0] & 0xF) * 4 :]
    port = int.from_bytes(ports[2:4], "big") if packet[9] in (_socket.IPPROTO_TCP, _socket.IPPROTO_UDP) else 0
    return address, port
