"""Ways to start one command on a node, and get a link to it that outlives this process."""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
import threading
from typing import Any

from ansible import constants
from ansible.errors import AnsibleConnectionFailure

from .link import Link

_CLOSE_SECONDS = 5


class Carrier:
    link: Link

    def established(self) -> None:
        """The command has answered, so it must never be started again. From here on, only the link matters."""

    def abandon(self) -> str:
        """Hang up instead. Return what the command said on stderr, or raise what went wrong on the way to the node."""
        said = self.link.last_words()
        self.link.close()
        return said


class Local(Carrier):
    def __init__(self, command: str) -> None:
        (their_in, our_in), (our_out, their_out) = os.pipe(), os.pipe()
        with tempfile.TemporaryFile() as errors, open(their_in, "rb") as stdin, open(their_out, "wb") as stdout:
            subprocess.Popen(
                ["/bin/sh", "-c", command], stdin=stdin, stdout=stdout, stderr=errors, start_new_session=True
            )
            self.link = Link(our_out, our_in, os.dup(errors.fileno()))


class Ssh(Carrier):
    """Ansible's own ssh connection logs in, in a thread, so that every SSH setting applies as it always does.

    Its exec_command() takes all input at once and returns all output at once. To get streams instead, it is given
    splice.sh as its ssh executable.
    """

    def __init__(self, ssh: Any, command: str) -> None:
        self._folder = tempfile.mkdtemp(prefix="cordon-", dir=constants.DEFAULT_LOCAL_TMP)
        os.symlink(os.path.join(os.path.dirname(os.path.abspath(__file__)), "splice.sh"), f"{self._folder}/ssh")
        with open(f"{self._folder}/executable", "w") as stream:
            stream.write(ssh.get_option("ssh_executable") + "\n")
        # Until ssh has opened the FIFOs, spare ends keep them from reading as closed.
        spare_reader, write_fd = _fifo(f"{self._folder}/in")
        read_fd, spare_writer = _fifo(f"{self._folder}/out")
        self.link = Link(read_fd, write_fd, os.open(f"{self._folder}/errors", os.O_RDONLY | os.O_CREAT, 0o600))
        self._spares = [spare_reader, spare_writer]
        self._door_lock = threading.Lock()
        ssh.set_option("ssh_executable", f"{self._folder}/ssh")
        ssh.set_option("ssh_extra_args", f"{ssh.get_option('ssh_extra_args') or ''} -T")  # A terminal mangles bytes.
        self._ssh, self._stderr = ssh, b""
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, args=(command,), daemon=True)
        self._thread.start()

    def _run(self, command: str) -> None:
        try:
            self._stderr = self._ssh.exec_command(command, sudoable=False)[2]
        except Exception as error:
            self._error = error
        finally:
            self._close_door()

    def established(self) -> None:
        is_ending = self._dismiss_splice()
        self._close_door()
        if is_ending:
            self._thread.join(_CLOSE_SECONDS)  # Ansible clears the password from shared memory only once it is done.

    def _dismiss_splice(self) -> bool:
        """Not under sshpass. Its terminal would end too, and ssh hangs up at that if it shares a master's login."""
        with contextlib.suppress(FileNotFoundError, ProcessLookupError), open(f"{self._folder}/pid") as stream:
            splice, parent = map(int, stream.read().split())
            if parent != os.getpid():
                return False
            os.kill(splice, signal.SIGUSR1)
        return True

    def _close_door(self) -> None:
        with self._door_lock:
            while self._spares:
                os.close(self._spares.pop())
            shutil.rmtree(self._folder, ignore_errors=True)

    def abandon(self) -> str:
        os.close(self.link.write_fd)
        self._thread.join(_CLOSE_SECONDS)
        self._close_door()
        os.close(self.link.read_fd)
        os.close(self.link.errors_fd)
        if isinstance(self._error, OSError):
            raise AnsibleConnectionFailure(f"Cannot run ssh: {self._error}")
        if self._error:
            raise self._error
        return self._stderr[-4000:].decode(errors="replace")


def _fifo(path: str) -> tuple[int, int]:
    os.mkfifo(path, 0o600)
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    return reader, os.open(path, os.O_WRONLY)
