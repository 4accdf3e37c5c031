"""The destinations that a router refused, from its firewall's log and its resolver's. The sandbox chooses them."""

from __future__ import annotations

import _socket
import os
import re
import struct

from ..._networks import firewall
from ..._networks.allowlist import is_name
from . import netlink

MAX_LISTED = 200
_LOG_PACKET, _LOG_CONFIG = 0x400, 0x401
_CONFIG_COMMAND, _BIND, _PAYLOAD = 1, b"\1", 9
_DENIED_NAME = re.compile(rb" config (\S+) is NXDOMAIN$", re.MULTILINE)
_READS_AT_ONCE = 64  # So that a flood does not keep the keeper from its other work.


class Refusals:
    def __init__(self, netfilter_socket: int, resolver_log: int, search_domains: list[str]) -> None:
        self.listed: list[str] = []
        self.truncated = False
        self._packets, self._lines = _socket.socket(fileno=netfilter_socket), resolver_log
        self._packets.setblocking(False)
        self._search_domains = search_domains
        self._unfinished = b""

    def listen(self) -> None:
        """Ask for the firewall's log."""
        group = struct.pack("!BxH", _socket.AF_INET, firewall.LOG_GROUP)
        netlink.ask(self._packets, _LOG_CONFIG, group + netlink.attribute(_CONFIG_COMMAND, _BIND))

    def collect(self) -> bool:
        """Return whether there may be more."""
        packets, lines = _read_some(self._packets.fileno()), _read_some(self._lines)
        whole, _, self._unfinished = b"".join([self._unfinished, *lines]).rpartition(b"\n")
        for name in _DENIED_NAME.findall(whole):
            self._add_name(name.decode(errors="replace").lower())
        for kind, content in (each for data in packets for each in netlink.messages(data)):
            if kind == _LOG_PACKET and len(packet := netlink.attributes(content[4:]).get(_PAYLOAD, b"")) >= 20:
                self._add(_destination(packet))
        return _READS_AT_ONCE in (len(packets), len(lines))

    def _add_name(self, name: str) -> None:
        """Leave out what no one would allow: look-ups of services and addresses, and a second try with a suffix."""
        is_retry = any(name == f"{each}.{domain}" for domain in self._search_domains for each in self.listed)
        if is_name(name) and not name.startswith("_") and not name.endswith(".arpa") and not is_retry:
            self._add(name)

    def _add(self, destination: str) -> None:
        if destination not in self.listed:
            self.truncated = len(self.listed) == MAX_LISTED
            self.listed += [] if self.truncated else [destination]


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


def _destination(packet: bytes) -> str:
    address, ports = _socket.inet_ntoa(packet[16:20]), packet[(packet[0] & 0xF) * 4 :]
    port = int.from_bytes(ports[2:4], "big") if packet[9] in (_socket.IPPROTO_TCP, _socket.IPPROTO_UDP) else 0
    return f"{address}:{port}" if port else address
