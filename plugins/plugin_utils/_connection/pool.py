"""A worker's side of the holder. Whatever goes wrong here costs a new login, and nothing more."""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import socket
import subprocess
import sys
from typing import Iterator, Sequence

from ansible import constants

from .link import Link

_SOCKET = "cordon-holder.sock"
_PATIENCE_SECONDS = 10


def run_token() -> str:
    """The same in every task of one run of Ansible, and in no other run."""
    return os.path.basename(constants.DEFAULT_LOCAL_TMP)


def take(settings: str, target: list[str]) -> Link | None:
    """A link that was made with these settings, for this process alone until it is handed back."""
    notes, fds = _ask([], action="take", settings=settings, target=target)
    return Link(fds[0], fds[1], fds[2], json.loads(notes)) if fds else None


def hand_back(node: str, settings: str, link: Link) -> None:
    _ask(link.fds, action="hold", node=node, settings=settings, notes=link.notes)
    link.close()


def reset(node: str) -> None:
    _ask([], action="reset", node=node)


def start_holder(run: int) -> None:
    """Unless it is running. `run` is the PID of Ansible's main process."""
    path = f"{constants.DEFAULT_LOCAL_TMP}/{_SOCKET}"
    with contextlib.suppress(OSError), open(f"{path}.lock", "w") as lock, address_of(_SOCKET) as address:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with socket.socket(socket.AF_UNIX) as probe:
            if probe.connect_ex(address) == 0:
                return
        with contextlib.suppress(FileNotFoundError):
            os.unlink(path)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address)
            os.chmod(path, 0o600)
            listener.listen(socket.SOMAXCONN)
            subprocess.Popen(
                [sys.executable, "-IS", os.path.join(os.path.dirname(__file__), "holder.py"), path, str(run)],
                stdin=listener.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd="/",
                env={name: value for name, value in os.environ.items() if name.endswith("_LIBRARY_PATH")},
                start_new_session=True,
            )


def _ask(fds: Sequence[int], **request: object) -> tuple[bytes, list[int]]:
    received: list[int] = []
    try:
        with socket.socket(socket.AF_UNIX) as holder, address_of(_SOCKET) as address:
            holder.settimeout(_PATIENCE_SECONDS)
            holder.connect(address)
            socket.send_fds(holder, [b" "], fds) if fds else holder.send(b" ")
            holder.sendall(json.dumps(request).encode())
            holder.shutdown(socket.SHUT_WR)
            received = socket.recv_fds(holder, 1, 3)[1]
            for fd in received:
                os.set_inheritable(fd, False)
            with holder.makefile("rb") as reply:
                return reply.read(), received
    except OSError:
        for fd in received:
            os.close(fd)
        return b"", []


@contextlib.contextmanager
def address_of(name: str) -> Iterator[str]:
    """Of a socket in the run's folder. By way of the open folder where it can be, since it holds only 108 bytes."""
    folder = os.open(constants.DEFAULT_LOCAL_TMP, os.O_RDONLY)
    try:
        yield (f"/proc/self/fd/{folder}/{name}" if sys.platform == "linux" else f"{constants.DEFAULT_LOCAL_TMP}/{name}")
    finally:
        os.close(folder)
