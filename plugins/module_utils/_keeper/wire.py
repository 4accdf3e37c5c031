"""Sending and receiving messages, with descriptors, on a keeper's socket."""

from __future__ import annotations

import _socket
import sys

from .fields import Fields, Message

SOCKET_NAME = "keeper.sock"
MAX_MESSAGE = 200 * 1024
_MAX_FDS = 8


def new_socket() -> _socket.socket:
    return _socket.socket(_socket.AF_UNIX, _socket.SOCK_SEQPACKET)


def address(folder_fd: int) -> str:
    """The socket's name by way of its open folder, since an address holds only 108 bytes."""
    return f"/proc/self/fd/{folder_fd}/{SOCKET_NAME}"


def send(connection: _socket.socket, message: Message, fds: list[int] | None = None) -> None:
    rights = b"".join(fd.to_bytes(4, sys.byteorder) for fd in fds or [])
    ancillary = [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, rights)] if rights else []
    connection.sendmsg([bytes(message)], ancillary, _socket.MSG_NOSIGNAL)


def receive(connection: _socket.socket) -> tuple[Fields | None, list[int]]:
    """The next message and the descriptors that came with it. The message is None once the peer has gone."""
    try:
        data, ancillary, _, _ = connection.recvmsg(
            MAX_MESSAGE, _socket.CMSG_SPACE(4 * _MAX_FDS), _socket.MSG_CMSG_CLOEXEC
        )
    except ConnectionResetError:
        return None, []
    rights = b"".join(item[2] for item in ancillary)
    fds = [int.from_bytes(rights[at : at + 4], sys.byteorder) for at in range(0, len(rights), 4)]
    return (Fields(data) if data else None), fds
