"""Carries the IP packets between this clone and the others over standard input and output.

Whole packets, and not streams, so that a refusal, a timeout and the sender's address arrive as they would for real.
A frame is a length of four bytes, and then PACKET and a packet, or ROUTES and a line of addresses. What follows
that line is sent back when they are in place.
"""

from __future__ import annotations

import fcntl
import os
import select
import struct

from . import common, network

PACKET, ROUTES = b"P", b"R"
HEADER = 10  # Before each packet. It lets the kernel hand over 64 KiB at a time, with no checksums.
_TUNSETIFF, _TUNSETOFFLOAD = 0x400454CA, 0x400454D0
_TUN_FLAGS, _OFFLOADS = 0x0001 | 0x1000 | 0x4000, 0x1 | 0x2  # IFF_TUN, IFF_NO_PI, IFF_VNET_HDR; checksums and TSO
_BATCH = 1 << 19


def frame(content: bytes) -> bytes:
    return len(content).to_bytes(4, "big") + content


def take_frames(received: bytearray) -> list[bytes]:
    """Remove and return those that are whole."""
    found, at = [], 0
    while len(received) >= at + 4 and len(received) >= (end := at + 4 + int.from_bytes(received[at : at + 4], "big")):
        found.append(bytes(received[at + 4 : end]))
        at = end
    del received[:at]
    return found


def serve() -> None:
    with network.far_side():
        device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", network.PEERS.encode(), _TUN_FLAGS))
        fcntl.ioctl(device, _TUNSETOFFLOAD, _OFFLOADS)
        os.set_blocking(1, False)
        received, outgoing = bytearray(), bytearray()
        while True:
            sources = [0, device] if len(outgoing) < _BATCH else [0]
            readable, writable, _ = select.select(sources, [1] if outgoing else [], [])
            if writable:
                del outgoing[: os.write(1, outgoing)]
            if device in readable:
                _read_packets(device, outgoing)
            if 0 in readable:
                if not (data := os.read(0, _BATCH)):
                    return
                received += data
                for content in take_frames(received):
                    outgoing += _take(device, content)


def _read_packets(device: int, outgoing: bytearray) -> None:
    try:
        while len(outgoing) < _BATCH:
            outgoing += frame(PACKET + os.read(device, 1 << 17))
    except BlockingIOError:
        pass


def _take(device: int, content: bytes) -> bytes:
    """Return any answer."""
    if content[:1] == ROUTES:
        addresses, _, echo = content[1:].partition(b"\n")
        routes = "".join(f"route add {each} dev {network.PEERS}\n" for each in addresses.decode().split())
        common.run("ip", "-force", "-batch", "-", stdin=f"link set {network.PEERS} addrgenmode none up\n{routes}")
        return frame(ROUTES + echo)
    try:
        os.write(device, content[1:])
    except OSError:
        pass  # As on any network, the sender tries again.
    return b""
