"""Answers a become program's password prompt, on the node or in the sandbox."""

from __future__ import annotations

from typing import Any

from ansible.errors import AnsibleError

from ...module_utils._keeper.fields import encode
from .commands import Command

GRACE_SECONDS = 2  # Added to the connection's timeout, as the ssh connection does.
_MAX_PREAMBLE = 1024 * 1024


class Escalation:
    """Watches output until the become plugin's success marker, and holds that output back."""

    def __init__(self, become: Any, password: str | None, where: str = "") -> None:
        self._become, self._password, self._where = become, password, where
        self._sent_password = False
        self.stdout, self.stderr = b"", b""
        self.succeeded = False

    def for_relay(self, command: Command, timeout: float) -> bytes:
        """The part of a request that has the relay deal with sudo itself, or nothing if the command is unusual."""
        become = self._become
        parts = become.name == "sudo" and command.under_sudo(become.success, become.prompt)
        piped = parts and parts[1].piped_python()
        if not (parts and piped):
            return b""
        return encode(
            sudo=parts[0],
            sudo_settings=parts[0].replace(become.prompt, ""),  # The prompt differs each time.
            success=become.success,
            prompt=become.prompt,
            password=self._password and str(self._password),
            timeout=f"{timeout + GRACE_SECONDS:g}",
            python=piped[0],
            env=piped[1],
        )

    def review(self, stdout: bytes, stderr: bytes) -> bytes:
        """Judge the whole output of such a request. Return standard output without the success marker."""
        self._sent_password = bool(self._password)
        self.watch(stdout, stderr)
        return self.stdout

    def watch(self, stdout: bytes, stderr: bytes) -> bytes:
        """Return what to write to the program, if anything. After success, `stdout` is what followed the marker."""
        become = self._become
        self.stdout += stdout
        self.stderr += stderr
        _, marker, rest = self.stdout.partition(become.success.encode())
        if marker and b"\n" in rest:
            self.stdout, self.succeeded = rest.partition(b"\n")[2], True
            return b""
        seen = self.stdout + b"\n" + self.stderr
        if len(seen) > _MAX_PREAMBLE:
            raise AnsibleError(f"{become.name}{self._where} printed over {_MAX_PREAMBLE} bytes and did not succeed.")
        if self._sent_password and become.check_incorrect_password(seen):
            raise AnsibleError(f"Incorrect {become.name} password{self._where}")
        prompted = any(map(become.check_password_prompt, (self.stdout, self.stderr, *seen.splitlines())))
        if become.check_missing_password(seen) or (prompted and not self._password):
            raise AnsibleError(f"Missing {become.name} password{self._where}")
        if not prompted:
            return b""
        if self._sent_password:
            raise AnsibleError(f"Incorrect {become.name} password{self._where}")
        self._sent_password, self.stdout, self.stderr = True, b"", b""
        return f"{self._password}\n".encode(errors="surrogateescape")
