"""The few netlink requests that a router needs.

`ip` cannot make them for an ordinary user. It would have to enter a namespace to change it, and from there it has no
right to the namespace at a veth's other end. A socket from inside, used by the owner of both from outside, has.
"""

from __future__ import annotations

import _socket
import errno
import os
import struct

MTU = 65520  # That of the network helpers.
_HEADER = struct.Struct("IHHII")
_REQUEST, _ACK, _REPLACE, _CREATE, _ERROR = 0x1, 0x4, 0x100, 0x400, 2
_NEW_LINK, _DELETE_LINK, _GET_LINK, _NEW_ADDRESS, _NEW_ROUTE = 16, 17, 18, 20, 24
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_LINKINFO, _IFLA_NET_NS_FD = 1, 3, 4, 18, 28
_IFLA_INFO_KIND, _IFLA_INFO_DATA, _VETH_INFO_PEER = 1, 2, 1
_IFF_UP, _IFF_NOARP = 0x1, 0x80
_IFA_LOCAL, _IFA_BROADCAST, _IFA_FLAGS, _IFA_F_NOPREFIXROUTE = 2, 4, 8, 0x200
_RTA_DST, _RTA_OIF, _RTA_GATEWAY = 1, 4, 5
_MAIN_TABLE, _STATIC, _SCOPE_LINK, _UNICAST, _ON_LINK = 254, 4, 253, 1, 4
_BATCH_BEGIN, _BATCH_END, _NFTABLES, _NEW_ELEMENTS, _NESTED = 0x10, 0x11, 10, 0xA0C, 0x8000
_IN_TABLE, _IN_SET, _ELEMENTS, _ELEMENT, _KEY, _VALUE = 1, 2, 3, 1, 1, 1
_ELEMENTS_AT_ONCE = 1000  # An attribute holds less than 64 KiB.


def attribute(kind: int, value: bytes | int | str) -> bytes:
    if not isinstance(value, bytes):
        value = struct.pack("I", value) if isinstance(value, int) else value.encode() + b"\0"
    return struct.pack("HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def attributes(data: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at + 4 <= len(data):
        size, kind = struct.unpack_from("HH", data, at)
        found[kind] = data[at + 4 : at + size]
        at += max(4, size + -size % 4)
    return found


def messages(data: bytes) -> list[tuple[int, bytes]]:
    found, at = [], 0
    while at + _HEADER.size <= len(data):
        size, kind = _HEADER.unpack_from(data, at)[:2]
        found.append((kind, data[at + _HEADER.size : at + size]))
        at += max(_HEADER.size, size + -size % 4)
    return found


def ask(connection: _socket.socket, kind: int, body: bytes, flags: int = 0) -> bytes:
    """Return the answer, if the request has one."""
    return _exchange(connection, _request(kind, body, _ACK | flags))


def add_to_set(connection: _socket.socket, table: str, name: str, addresses: list[str]) -> None:
    """A set of IPv4 addresses in nftables. It has them when this returns, and `nft` would delay every look-up."""
    begin, end = (_request(kind, struct.pack("!2xH", _NFTABLES), 0) for kind in (_BATCH_BEGIN, _BATCH_END))
    place = struct.pack("B3x", _socket.AF_INET) + attribute(_IN_TABLE, table) + attribute(_IN_SET, name)
    keys = [attribute(_NESTED | _KEY, attribute(_VALUE, _socket.inet_aton(each))) for each in addresses]
    for first in range(0, len(keys), _ELEMENTS_AT_ONCE):
        elements = b"".join(attribute(_NESTED | _ELEMENT, key) for key in keys[first : first + _ELEMENTS_AT_ONCE])
        body = place + attribute(_NESTED | _ELEMENTS, elements)
        _exchange(connection, begin + _request(_NEW_ELEMENTS, body, _ACK | _CREATE) + end)


def _request(kind: int, body: bytes, flags: int) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), kind, _REQUEST | flags, 0, 0) + body


def _exchange(connection: _socket.socket, requests: bytes) -> bytes:
    # Given an address, the kernel checks the rights of the sender alone, and not those of the socket's maker.
    connection.sendto(requests, (0, 0))
    answer = b""
    while True:
        for received, content in messages(connection.recv(65536)):
            if received != _ERROR:
                answer = content
            elif number := -struct.unpack_from("i", content)[0]:
                raise OSError(number, os.strerror(number))
            else:
                return answer


def _link(name: str, flags: int = 0) -> bytes:
    return struct.pack("BxHiII", 0, 0, 0, flags, flags) + attribute(_IFLA_IFNAME, name)


class Links:
    """The interfaces and routes of the namespace in which a socket was made."""

    def __init__(self, fd: int) -> None:
        self._socket = _socket.socket(fileno=fd)

    def close(self) -> None:
        self._socket.close()

    def add_pair(self, name: str, mac: bytes, peer_namespace: int, peer_name: str, peer_mac: bytes) -> None:
        def end(its_name: str, its_mac: bytes) -> bytes:
            return _link(its_name) + attribute(_IFLA_MTU, MTU) + attribute(_IFLA_ADDRESS, its_mac)

        peer = attribute(_VETH_INFO_PEER, end(peer_name, peer_mac) + attribute(_IFLA_NET_NS_FD, peer_namespace))
        kind = attribute(_IFLA_INFO_KIND, "veth") + attribute(_IFLA_INFO_DATA, peer)
        ask(self._socket, _NEW_LINK, end(name, mac) + attribute(_IFLA_LINKINFO, kind), _CREATE)

    def bring_up(self, name: str, arp: bool = True) -> None:
        ask(self._socket, _NEW_LINK, _link(name, _IFF_UP | (0 if arp else _IFF_NOARP)))

    def has(self, name: str) -> bool:
        return self._unless_missing(_GET_LINK, name)

    def discard(self, name: str) -> None:
        self._unless_missing(_DELETE_LINK, name)

    def add_address(self, name: str, address: str, length: int = 32) -> None:
        """This adds no route to the rest of the subnet."""
        packed = _socket.inet_aton(address)
        body = struct.pack("BBBBI", _socket.AF_INET, length, 0, 0, self._index(name))
        body += attribute(_IFA_LOCAL, packed) + attribute(_IFA_FLAGS, _IFA_F_NOPREFIXROUTE)
        if length < 32:
            last = int.from_bytes(packed, "big") | 0xFFFFFFFF >> length
            body += attribute(_IFA_BROADCAST, last.to_bytes(4, "big"))
        ask(self._socket, _NEW_ADDRESS, body, _CREATE | _REPLACE)

    def set_route(self, destination: str, name: str, gateway: str = "", on_link: bool = False) -> None:
        """With `on_link`, the gateway needs no route of its own."""
        first, _, length = destination.partition("/")
        scope, flags = 0 if gateway else _SCOPE_LINK, _ON_LINK if on_link else 0
        body = struct.pack(
            "BBxxBBBBI", _socket.AF_INET, int(length or 32), _MAIN_TABLE, _STATIC, scope, _UNICAST, flags
        )
        body += attribute(_RTA_DST, _socket.inet_aton(first)) + attribute(_RTA_OIF, self._index(name))
        body += attribute(_RTA_GATEWAY, _socket.inet_aton(gateway)) if gateway else b""
        ask(self._socket, _NEW_ROUTE, body, _CREATE | _REPLACE)

    def _index(self, name: str) -> int:
        return int(struct.unpack_from("i", ask(self._socket, _GET_LINK, _link(name)), 4)[0])

    def _unless_missing(self, kind: int, name: str) -> bool:
        try:
            ask(self._socket, kind, _link(name))
        except OSError as error:
            if error.errno != errno.ENODEV:
                raise
            return False
        return True
