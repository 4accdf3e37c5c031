"""Serves ansible.posix.synchronize, which runs rsync on the controller.

That action knows a fixed list of transports. For Docker's, it has rsync reach the other end through `PROGRAM exec -i
HOST rsync ...`, and asks the connection for the program. So for that one action the connection gives Docker's name, and
a program that leads into the sandbox.
"""

from __future__ import annotations

import contextlib
import json
import os
import queue
import shlex
import shutil
import socket
import sys
import tempfile
import threading
from typing import Callable

from ansible import constants
from ansible.errors import AnsibleError

from .session import Sink

Runner = Callable[[str, int, Sink, Sink], int]

_BACKLOG_FRAMES = 256


class RemoteShell:
    """Waits for rsh.py in a thread, while the worker's own waits for rsync."""

    def __init__(self, host: str, run: Runner) -> None:
        self._host, self._run = host, run
        self._folder = tempfile.mkdtemp(prefix="cordon-", dir=constants.DEFAULT_LOCAL_TMP)
        self._listener = socket.socket(socket.AF_UNIX)
        folder = os.open(self._folder, os.O_RDONLY)
        self._listener.bind(f"/proc/self/fd/{folder}/socket" if sys.platform == "linux" else f"{self._folder}/socket")
        os.close(folder)
        self._listener.listen()
        self.busy = threading.Lock()
        threading.Thread(target=self._serve, daemon=True).start()

    @property
    def command(self) -> str:
        return shlex.join([sys.executable, "-IS", os.path.join(os.path.dirname(__file__), "rsh.py"), self._folder])

    def close(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _serve(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                with self._listener.accept()[0] as peer, peer.makefile("rb") as arguments:
                    stdin, stdout, stderr = socket.recv_fds(peer, 1, 3)[1]
                    with self.busy, open(stdin, "rb"), _Outlet(stdout) as out, _Outlet(stderr) as err:
                        try:
                            status = self._run(self._command_in(json.load(arguments)), stdin, out.write, err.write)
                        except AnsibleError as error:
                            err.write(f"{error.message}\n".encode(errors="replace"))
                            status = 255
                    peer.send(b"%d" % status)

    def _command_in(self, arguments: list[str]) -> str:
        """The `-u` before the host is passed over: it names the login on the node, or what `become` says anyway."""
        host, *words = arguments[arguments.index("-i") + 1 :]
        if host != self._host:
            raise AnsibleError("In a sandbox, synchronize cannot reach another host. Give src and dest as plain paths.")
        return " ".join(words)


class _Outlet:
    """Writes in a thread of its own. rsync may be busy writing to us, and would then never read."""

    def __init__(self, fd: int) -> None:
        self._fd = fd
        self._backlog: queue.Queue[bytes | None] = queue.Queue(_BACKLOG_FRAMES)
        self._thread = threading.Thread(target=self._drain, daemon=True)
        self.write: Sink = self._backlog.put

    def __enter__(self) -> _Outlet:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._backlog.put(None)
        self._thread.join()
        os.close(self._fd)

    def _drain(self) -> None:
        os.set_blocking(self._fd, True)
        while (data := self._backlog.get()) is not None:
            with contextlib.suppress(ConnectionError):
                while data:
                    data = data[os.write(self._fd, data) :]
