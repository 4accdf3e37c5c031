"""One task's conversation with the relay on a node. It waits for an answer only where it needs one."""

from __future__ import annotations

import base64
import json
import os
import time
import zlib
from typing import TYPE_CHECKING, Any, Callable, Iterable, Mapping, NamedTuple, TypeVar

from ansible.errors import AnsibleConnectionFailure, AnsibleError
from ansible.utils.display import Display

from ...module_utils._keeper.fields import Fields, encode
from ...module_utils._relay import frames
from . import packing
from .escalation import GRACE_SECONDS, Escalation
from .link import Link, stranger

if TYPE_CHECKING:
    from .link import Acquaintance

Sink = Callable[[bytes], Any]
_Result = TypeVar("_Result")

_MAX_ANSWER = 64 * 1024 * 1024
_TRUSTED_IDLE_SECONDS = 5


class Target(NamedTuple):
    sandbox: str
    user: str = ""  # Inside. Empty means the sandbox's own.
    create: dict[str, Any] | None = None  # The options for the relay's on_demand.create(), if it is not running.


class Session:
    def __init__(self, link: Link, node: str, timeout: float, release: Callable[[Link], None] = Link.close) -> None:
        """`release` gets the link when the session closes in good order."""
        self._link, self._node, self._timeout, self._release = link, node, timeout, release
        self._channel = frames.Channel(link.read_fd, link.write_fd)
        self._sandbox = self._opening = self._assumption = b""
        self._unconfirmed = False  # Whether something was sent that may yet be answered by a failure.
        self.is_open = True

    @property
    def known(self) -> Acquaintance:
        return self._link.notes["known"]

    def resume(self) -> bool:
        """Catch up with a link that an earlier task used. If it has been lost since, close it and return False."""

        def catch_up() -> None:
            while self._channel.step(0):
                self._expect_nothing()
            # A link can die in silence. A command sent on it could be neither trusted to have run nor sent again.
            recent = 0 <= time.time() - self._link.notes["used"] < _TRUSTED_IDLE_SECONDS
            if not (recent and self.known["watched"]):
                self._confirm(self._timeout, encode(resuming=True))

        try:
            self._guarded(catch_up)
        except AnsibleError:
            return False
        return True

    def open_sandbox(self, target: Target) -> None:
        """This travels with the first request."""
        if self.known["target"] != [target.sandbox, target.user] or not self.known["watched"]:
            self._link.notes["known"] = stranger([target.sandbox, target.user])
        create = json.dumps(target.create) if target.create else None
        self._sandbox = encode(sandbox=target.sandbox, user=target.user, create=create)
        self._opening = self._sandbox

    def user_name(self) -> str:
        if not self.known["account"]:
            self._opening = self._sandbox  # The relay answers that with the account.
            self.confirm()
        self.assume_account()
        return self.known["account"][0]

    @property
    def id_limit(self) -> int | None:
        account = self.known["account"]
        return int(account[2]) if account and account[2] else None

    def assume_account(self) -> None:
        """An answer was given from `known`. The relay is to refuse the next command if that no longer holds."""
        self._assumption = encode(assumed=self.known["account"])

    def confirm(self) -> None:
        """Wait until all that was sent has been done, and raise any failure."""
        self._guarded(lambda: self._confirm(None))

    def _confirm(self, timeout: float | None, question: bytes = b"") -> None:
        self._queue(frames.ASK, question)
        self._expect(self._receive(timeout), frames.READY)
        self._unconfirmed = False

    def list_sandboxes(self) -> Any:
        return self._query(frames.LIST, b"", max(60, self._timeout))

    def ask_of_rehearsal(self, request: Mapping[str, object]) -> Any:
        return self._query(frames.REHEARSAL, encode(request=_packed(request)), None)

    def tell_of_rehearsal(self, request: Mapping[str, object]) -> None:
        """The relay does it while Ansible gets on with the next task, and answers nothing."""
        self._channel.queue(frames.REHEARSAL, encode(request=_packed(request), quiet=True))
        self._guarded(self._flush)

    def _query(self, kind: bytes, payload: bytes, patience: float | None) -> Any:
        answer = bytearray()

        def collect() -> None:
            while (frame := self._receive(patience))[0] != frames.EXIT:
                answer.extend(self._expect(frame, frames.STDOUT))
                if len(answer) > _MAX_ANSWER:
                    raise frames.BrokenChannelError(f"its answer is over {_MAX_ANSWER} bytes")

        self._queue(kind, payload)
        self._guarded(collect)
        return json.loads(answer)

    def run(
        self,
        request: bytes,
        stdin: Iterable[bytes] | int,
        stdout: Sink,
        stderr: Sink,
        escalation: Escalation | None = None,
    ) -> int:
        """Run a command and return its exit status. With an escalation, its input waits until that has succeeded."""

        def converse() -> int:
            self._queue_command(request)
            status = self._escalate(escalation, stdout, stderr) if escalation else None
            if status is None:
                status = self._exchange(stdin, stdout, stderr)
            self._unconfirmed = False
            return status

        return self._guarded(converse)

    def run_quietly(self, request: bytes, stdin: bytes, failure: str, severity: str) -> None:
        """Send a command without waiting. By `severity`, its failure is a "warning", or it is raised by a later
        request, as "failed" or "unreachable"."""

        def send() -> None:
            self._queue_command(request + encode(quiet=failure, severity=severity))
            self._unconfirmed |= severity != "warning"
            if stdin:
                self._queue_input(stdin)
            self._channel.queue(frames.EOF)
            self._flush()

        self._guarded(send)

    def _queue(self, kind: bytes, payload: bytes) -> None:
        if self._opening:
            self._channel.queue(frames.OPEN, self._opening)
            self._opening, self._unconfirmed = b"", True
        self._channel.queue(kind, payload)

    def _queue_command(self, request: bytes) -> None:
        self._queue(frames.RUN, request + self._assumption)
        self._assumption = b""

    def _queue_input(self, chunk: bytes) -> None:
        if len(chunk) == frames.MAX_PAYLOAD:
            self._link.widen()
        packed = packing.pack(chunk, self._link.notes["pieces"])
        self._channel.queue(frames.PACKED if packed else frames.STDIN, packed or chunk)

    def _flush(self) -> None:
        while self._channel.outgoing:
            self._channel.step()
            self._expect_nothing()

    def _escalate(self, escalation: Escalation, stdout: Sink, stderr: Sink) -> int | None:
        """Return the exit status if the become program ends without succeeding."""
        deadline, status = time.monotonic() + self._timeout + GRACE_SECONDS, None
        while not escalation.succeeded and status is None:
            kind, payload = frame = self._receive()
            if kind == frames.ALIVE and time.monotonic() > deadline:
                raise AnsibleConnectionFailure(
                    f"Timeout ({self._timeout:g}s) waiting for privilege escalation in the sandbox."
                )
            if kind == frames.EXIT:
                self._channel.queue(frames.EOF)
                status = int(payload)
                continue
            self._expect(frame, frames.STDOUT, frames.STDERR, frames.ALIVE)
            reply = escalation.watch(*((payload, b"") if kind == frames.STDOUT else (b"", payload)))
            if reply:
                self._channel.queue(frames.STDIN, reply)
        stdout(escalation.stdout)
        stderr(escalation.stderr)
        return status

    def _exchange(self, stdin: Iterable[bytes] | int, stdout: Sink, stderr: Sink) -> int:
        """Input from a descriptor is read as it comes, for a program that converses with the command."""
        channel, sending = self._channel, True
        chunks = iter(lambda: os.read(stdin, frames.MAX_PAYLOAD), b"") if isinstance(stdin, int) else iter(stdin)
        awaited = [stdin] if isinstance(stdin, int) else []
        sinks = {frames.STDOUT: stdout, frames.STDERR: stderr, frames.ALIVE: len}
        while True:
            while sending and len(channel.outgoing) < frames.MAX_PAYLOAD:
                if awaited and not frames.wait(awaited, [], 0)[0]:
                    break
                chunk = next(chunks, b"")
                self._queue_input(chunk) if chunk else channel.queue(frames.EOF)
                sending = bool(chunk)
            frame = self._take()
            if frame is None:
                channel.step(others=awaited if sending and len(channel.outgoing) < frames.MAX_PAYLOAD else [])
            elif frame[0] == frames.EXIT:
                if sending:
                    channel.queue(frames.EOF)
                return int(frame[1])
            else:
                payload = self._expect(frame, *sinks)
                sinks[frame[0]](payload)

    def _take(self) -> tuple[bytes, bytes] | None:
        """The next frame that has arrived, after attending to those that may come at any time."""
        while (frame := self._channel.take()) and frame[0] in (frames.ACCOUNT, frames.WARNING):
            if frame[0] == frames.WARNING:
                Display().warning(frame[1].decode(errors="replace"))
                continue
            told = Fields(frame[1])
            if told.all("account") != self.known["account"]:
                self._link.notes["known"] = {**stranger(self.known["target"]), "account": told.all("account")}
            self.known["watched"] = bool(told["watched"])
        return frame

    def _receive(self, timeout: float | None = None) -> tuple[bytes, bytes]:
        while (frame := self._take()) is None:
            if not self._channel.step(timeout):
                raise frames.BrokenChannelError("it stopped answering")
        return frame

    def _expect(self, frame: tuple[bytes, bytes], *kinds: bytes) -> bytes:
        kind, payload = frame
        if kind in (frames.ERROR, frames.GONE):
            raise (AnsibleConnectionFailure if kind == frames.GONE else AnsibleError)(payload.decode(errors="replace"))
        if kind not in kinds:
            raise frames.BrokenChannelError("it sent an unexpected frame")
        return payload

    def _expect_nothing(self) -> None:
        if frame := self._take():
            self._expect(frame)

    def _guarded(self, work: Callable[[], _Result]) -> _Result:
        """After any failure the stream is in an unknown state, so the link ends."""
        try:
            return work()
        except frames.BrokenChannelError as error:
            said = (self._link.last_words() + self._channel.incoming[-1000:].decode(errors="replace")).strip()
            self.hang_up()
            raise AnsibleConnectionFailure(
                f"Lost the relay on the node {self._node}: {error}. {said}".strip()
            ) from None
        except BaseException:
            self.hang_up()
            raise

    def hang_up(self) -> None:
        if self.is_open:
            self.is_open = False
            self._link.close()

    def close(self) -> None:
        """The next task to get the link must find nothing of this one's still under way that could fail it."""

        def settle() -> None:
            if self._unconfirmed:
                self._confirm(None)
            self._flush()
            self._expect_nothing()
            while self._channel.incoming and self._channel.step(self._timeout):
                self._expect_nothing()
            if self._channel.incoming:
                raise frames.BrokenChannelError("it stopped answering")

        if not self.is_open:
            return
        try:
            self._guarded(settle)
        except AnsibleError:
            return  # Every command whose result matters has had it.
        self.is_open, self._link.notes["used"] = False, time.time()
        self._link.narrow()
        self._release(self._link)


def _packed(request: Mapping[str, object]) -> str:
    """What thousands of tasks said must fit in one frame."""
    return base64.b64encode(zlib.compress(json.dumps(request).encode())).decode()
