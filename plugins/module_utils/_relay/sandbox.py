"""One sandbox as the relay works in it: each command goes the quickest way that gives the same result."""

from __future__ import annotations

import os
import signal
import time

from .._errors import CordonError
from .._keeper.client import Keeper, Task
from .._keeper.fields import Fields, encode
from .._keeper.messages import Account
from . import denials, frames, sudo, warm
from .pump import Pump

_KILLED = (128 + signal.SIGTERM, 128 + signal.SIGKILL)
_SHUTDOWN_SECONDS = 3
_MAX_SUDO_PROCESSES = 8
_TIDYING_SECONDS = 30
_ROOT = "root"


class RebootedError(CordonError):
    def __init__(self) -> None:
        super().__init__("The sandbox rebooted during the command.")


class Sandbox:
    def __init__(self, root: str, name: str) -> None:
        self.name, self.keeper = name, Keeper(f"{root}/sandboxes/{name}")
        self._root = root
        self.lifeline: int | None = None  # That of the last warm Python.
        self._last_module: Fields | None = None
        self._sudo_processes: dict[str, set[str]] = {}  # For each sudo command, the descriptions that it has given.
        self._cold_sudo: set[str] = set()
        self._untested_pythons: set[str] = set()
        self._accounts: dict[str, Account] = {}

    def account(self, user: str) -> Account:
        """Requests that arrive together share one look-up, until one of them runs a command."""
        if user not in self._accounts:
            self._accounts[user] = self.keeper.account(user)
        return self._accounts[user]

    def forget_accounts(self) -> None:
        self._accounts.clear()

    def run(self, controller: frames.Channel, request: Fields, login: str) -> int:
        """`login` is the user inside before any become."""
        account = self.account(request["user"])
        if not request["chore"]:
            self.forget_accounts()
        began = time.time_ns()
        try:
            status = self._run(controller, request, account, login)
        except warm.PythonFailedError as error:
            self._notice_shutdown(account.boot)
            if denied := denials.since(self._root, self.name, began):
                raise CordonError(str(error), denied) from None
            raise
        if status in _KILLED and account.boot:
            self._notice_shutdown(account.boot)
        if status and (denied := denials.since(self._root, self.name, began)):
            controller.send(frames.STDERR, f"\n{denied}\n".encode())
        return status

    def remove(self, folder: str, user: str) -> None:
        task = self.keeper.start(["rm", "-rf", "--", folder], user)
        frames.wait([task.control.fileno()], [], _TIDYING_SECONDS)
        task.close()

    def drop_lifeline(self) -> None:
        if self.lifeline is not None:
            os.close(self.lifeline)
        self.lifeline = None

    def _notice_shutdown(self, boot: int) -> None:
        """systemd kills every process just before the sandbox ends. Over SSH, that is a lost connection."""
        deadline = time.monotonic() + (_SHUTDOWN_SECONDS if boot else 0)
        while self.keeper.account().boot == boot:
            if time.monotonic() > deadline:
                return
            time.sleep(0.05)
        raise RebootedError

    def _run(self, controller: frames.Channel, request: Fields, account: Account, login: str) -> int:
        python, env = None, []
        label = _ROOT if account.uid == 0 or request["for_become"] else f"user {request['user']}"
        if not request["sudo"]:
            python = self._own_python(request, account) if request["warm"] else None
        elif request["sudo_settings"] not in self._cold_sudo:
            verdict = sudo.consult(self.keeper, request)
            if verdict.refusal is not None:
                controller.send(frames.STDOUT, verdict.stdout)
                controller.send(frames.STDERR, verdict.stderr)
                return verdict.refusal
            python, env = self._sudo_python(request, account, verdict.process), verdict.env
            label = _ROOT if verdict.is_root else "sudo"
        spared = [_ROOT, f"user {login}"]  # userdel and usermod refuse a user who has a process.
        if label == _ROOT and not request["chore"] and (not account.lists_parked or set(account.parked) - set(spared)):
            warm.dismiss_others(self.keeper, spared)
        if python is None:
            return self._run_cold(controller, request)
        self.drop_lifeline()
        self.lifeline = python.lifeline()
        self._last_module = request if request["python"] else self._last_module
        if request["sudo"]:
            controller.send(frames.STDOUT, f"{request['success']}\n".encode())
        return python.run(controller, request, env, label)

    def _own_python(self, request: Fields, account: Account) -> warm.Python | None:
        """A module starts one. So does a chore, once a module has shown that the sandbox has an interpreter."""
        model = request if request["python"] else self._last_module if request["chore"] else None

        def start() -> Task | None:
            if model is None or _launcher(model) in self._untested_pythons:
                return None
            return self.keeper.start([model["shell"], "-c", f"{model['python']} {warm.ARGUMENTS}"], request["user"])

        offer = encode(launcher=_launcher(request), chore=request["chore"])
        try:
            return warm.borrow(self.keeper, account, [], offer, start)
        except warm.UntestedPythonError:
            self._untested_pythons.add(_launcher(model or request))
            return None

    def _sudo_python(self, request: Fields, account: Account, process: str) -> warm.Python | None:
        """Where sudo will not start one, or makes every process differ, the relay stops trying."""
        settings, python = request["sudo_settings"], None
        seen = self._sudo_processes.setdefault(settings, set())
        seen.add(process)
        if process and len(seen) <= _MAX_SUDO_PROCESSES:
            way, offer = [settings, process], encode(launcher=_launcher(request))
            try:
                python = warm.borrow(self.keeper, account, way, offer, lambda: sudo.start_python(self.keeper, request))
            except warm.UntestedPythonError:
                pass
        if python is None:
            self._cold_sudo.add(settings)
        return python

    def _run_cold(self, controller: frames.Channel, request: Fields) -> int:
        task = self.keeper.start(request.all("args"), request["user"], for_become=bool(request["for_become"]))
        if request["sudo"]:
            refusal = sudo.let_in(controller, task, request)
            if refusal is not None:
                return refusal
        try:
            return Pump(controller, task.stdin, task.stdout, task.stderr).run(task.control.fileno(), task.wait)
        finally:
            task.control.close()


def _launcher(request: Fields) -> str:
    return f"{request['shell']} {request['python']}" if request["python"] else ""
