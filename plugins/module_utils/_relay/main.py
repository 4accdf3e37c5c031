"""The relay: it runs the controller's commands in the node's sandboxes, one after another, until its input ends."""

from __future__ import annotations

import os
import select

from .._errors import CordonError, describe
from .._keeper.client import NotRunningError
from .._keeper.fields import Fields, encode
from .._store.location import check_name, state_directory
from . import frames
from .controller import Absent, Controller
from .sandbox import RebootedError, Sandbox
from .sudo import SilenceError

_LIBRARY = __file__.rsplit("/", 3)[0]
_FULL = 8 << 20


class _UnreachableError(CordonError):
    pass


def main(state_dir: str, digest: str, archive: bytes) -> None:
    """`archive` is the node program, if the controller had to send it."""
    os.write(1, frames.GREETING)
    channel = Controller(0, 1)
    relay = _Relay(channel, state_directory(state_dir), digest, archive)
    try:
        try:
            while True:
                relay.serve_one()
        except NotRunningError:
            channel.send(frames.GONE, os.fsencode(relay.explain_absence()))
        except (_UnreachableError, RebootedError, SilenceError) as error:
            channel.send(frames.GONE, os.fsencode(describe(error)))
        except frames.BrokenChannelError:
            raise
        except Exception as error:
            channel.send(frames.ERROR, os.fsencode(describe(error)))
        while True:  # The controller may still be writing, and must get to read why that was in vain.
            channel.read_some()
            channel.incoming.clear()
    except frames.BrokenChannelError:
        relay.tidy_up()


def _own_files_are_gone() -> bool:
    """Then nothing more can be imported. A task finds a new relay, unless it began before the news reached it."""
    return not os.path.exists(_LIBRARY)


class _Relay:
    def __init__(self, channel: Controller, root: str, digest: str, archive: bytes) -> None:
        self._channel, self._root, self._digest, self._archive = channel, root, digest, archive
        self._sandbox, self._user = Sandbox(root, ""), ""
        self._account: list[str] = []  # That user's name and home, and the first ID that the sandbox lacks.
        self._disposable: set[str] = set()  # The temporary folders that the present task has yet to remove.

    def serve_one(self) -> None:
        if not self._channel.incoming:
            self._sandbox.forget_accounts()
            self._channel.flush()
            self._watch_sandbox()
        kind, payload = self._channel.receive()
        serve = {
            frames.OPEN: self.open,
            frames.RUN: self.run,
            frames.ASK: self.answer,
            frames.LIST: self.survey,
            frames.REHEARSAL: self.rehearse,
        }[kind]
        serve(Fields(payload))

    def _watch_sandbox(self) -> None:
        """The controller remembers the account between tasks, so it is told at once if the sandbox may have ended."""
        if self._sandbox.lifeline is None:
            return
        poller = select.poll()
        poller.register(self._channel.read_fd, select.POLLIN)
        poller.register(self._sandbox.lifeline, 0)
        if self._sandbox.lifeline in dict(poller.poll()):
            self._sandbox.drop_lifeline()
            self._tell(self._account)
            self._channel.flush()

    def _tell(self, account: list[str]) -> None:
        """This travels with the next frame, or else when the relay has nothing more to do."""
        self._account = account
        watched = bool(account) and self._sandbox.lifeline is not None
        self._channel.queue(frames.ACCOUNT, encode(account=self._account, watched=watched))

    def _look_up(self) -> list[str]:
        account = self._sandbox.account(self._user)
        return [account.name, account.home, str(account.id_limit or "")]

    def open(self, request: Fields) -> None:
        """Like a login, this makes the host unreachable however it fails."""
        self._disposable.clear()
        try:
            if check_name("sandbox", request["sandbox"]) != self._sandbox.name:
                self._sandbox.drop_lifeline()
                self._sandbox = Sandbox(self._root, request["sandbox"])
            self._user = request["user"]
            self._install(create=bool(request["create"]))
            self._tell(self._look_up_or_create(request["create"]))
        except NotRunningError:
            raise
        except (CordonError, OSError) as error:
            self._warn_if_full()
            raise _UnreachableError(describe(error)) from None

    def _install(self, create: bool) -> None:
        if self._archive:
            from . import on_demand

            if on_demand.install(self._root, self._digest, self._archive, create):
                self._archive = b""

    def _look_up_or_create(self, options: str) -> list[str]:
        try:
            return self._look_up()
        except NotRunningError:
            if not options or _own_files_are_gone():
                raise
        from . import on_demand

        for warning in on_demand.create(self._root, self._sandbox.name, options):
            self._channel.send(frames.WARNING, os.fsencode(warning))
        self._sandbox.forget_accounts()
        return self._look_up()

    def answer(self, request: Fields) -> None:
        if request["resuming"] and _own_files_are_gone():
            raise CordonError("The store has been removed, and the relay's own files with it.")
        self._channel.send(frames.READY)

    def run(self, request: Fields) -> None:
        if request["assumed"] and request.all("assumed") != self._account:
            raise CordonError(
                "The user's name or home in the sandbox changed as the task began, so it was not run.", "Run it again."
            )
        if request["disposable"]:
            self._disposable.add(request["operands"])
        elif request["chore"] == "remove":
            self._disposable.discard(request["operands"])
        if request["quiet"]:
            self._run_quietly(request)
            return
        status = self._sandbox.run(self._channel, request, self._user)
        if status:
            self._warn_if_full()
        try:
            self._tell(self._look_up())
        except CordonError:  # The command removed its user, or stopped the sandbox.
            self._tell([])
        self._channel.finish(status)

    def _run_quietly(self, request: Fields) -> None:
        """Only a failure is answered. `quiet` has the words for it, and `severity` says what it means."""
        absent = Absent(self._channel)
        try:
            status = self._sandbox.run(absent, request, self._user)
            reason = status and (absent.said.decode(errors="replace").strip() or f"exit status {status}")
        except CordonError as error:
            if request["severity"] != "warning":
                raise
            reason = describe(error)
        finally:
            absent.close()
        if not reason:
            return
        self._warn_if_full()
        message = f"{request['quiet']}: {reason}"
        if request["severity"] != "warning":
            raise (_UnreachableError if request["severity"] == "unreachable" else CordonError)(message)
        self._channel.send(frames.WARNING, os.fsencode(message))

    def _warn_if_full(self) -> None:
        """A program that finds no room seldom says where, and inside it is hard to see."""
        usage = os.statvfs(self._root) if os.path.isdir(self._root) else None
        if usage and usage.f_blocks and usage.f_bavail * usage.f_frsize < _FULL:
            warning = f"The node's filesystem that holds the store {self._root} is full. Free some space there."
            self._channel.send(frames.WARNING, os.fsencode(warning))

    def tidy_up(self) -> None:
        """Ansible removes no temporary folder of a task that is interrupted, and one may hold most of a large file."""
        try:
            for folder in self._disposable:
                self._sandbox.remove(folder, self._user)
        except (CordonError, OSError):
            pass  # Nobody is left to tell.

    def survey(self, _: Fields) -> None:
        from . import on_demand

        self._install(create=False)
        self._send_answer(on_demand.listing(self._root))

    def rehearse(self, request: Fields) -> None:
        from . import on_demand

        try:
            self._install(create=True)
            answer = on_demand.rehearsal(self._root, request["request"])
        except (CordonError, OSError):
            self._warn_if_full()
            if not request["quiet"]:
                raise
        if not request["quiet"]:
            self._send_answer(answer)

    def _send_answer(self, answer: bytes) -> None:
        for at in range(0, len(answer), frames.MAX_PAYLOAD):
            self._channel.send(frames.STDOUT, answer[at : at + frames.MAX_PAYLOAD])
        self._channel.send(frames.EXIT, b"0")

    def explain_absence(self) -> str:
        if _own_files_are_gone():
            return (
                f"The store {self._root} was removed as the task began or while it ran, and the sandbox"
                f" {self._sandbox.name!r} with it. Run the task again."
            )
        from . import on_demand

        try:
            return on_demand.explain_absence(self._root, self._sandbox.name)
        except (CordonError, OSError) as error:
            return describe(error)
