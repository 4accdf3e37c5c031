"""Looking at the node through another user's eyes."""

from __future__ import annotations

import importlib
import os
import pkgutil
import pwd
import sys
import zipimport
from typing import Callable, TypeVar

from .._errors import CordonError
from .._kernel import forked, syscalls
from .._store import subids

Result = TypeVar("Result")


def look_up(user: str | int) -> pwd.struct_passwd:
    account = subids.find_account(user)
    if account is None:
        raise CordonError(
            f"There is no user {str(user)[:100]!r} on this node.",
            "Create it first, for example with ansible.builtin.user.",
        )
    return account


def call_as(account: pwd.struct_passwd, function: Callable[[], Result]) -> Result:
    """Call a function with the credentials and environment of a login, and return the JSON data that it returns."""
    if account.pw_uid == os.geteuid():
        return function()
    if os.geteuid() != 0:
        raise CordonError(f"Only root can act for the user {account.pw_name}.", "Add become: true to the task.")

    def log_in_and_call() -> Result:
        nowhere = os.open(os.devnull, os.O_RDWR)
        for fd in (0, 1, 2):
            os.dup2(nowhere, fd)
        os.environ.clear()
        os.environ.update(HOME=account.pw_dir, USER=account.pw_name, PATH="/usr/local/bin:/usr/bin:/bin")
        os.chdir("/")
        os.initgroups(account.pw_name, account.pw_gid)
        os.setgid(account.pw_gid)
        os.setuid(account.pw_uid)
        syscalls.prctl(syscalls.PR_SET_DUMPABLE, 1)  # Or else /proc/self stays root's.
        return function()

    _import_the_rest()
    return forked.call(log_in_and_call)


def _import_the_rest() -> None:
    """Ansible unpacks a module where only its own user can read, so the other user could import nothing later."""
    if isinstance(sys.modules[__name__].__loader__, zipimport.zipimporter):
        library = sys.modules[__name__.rsplit(".", 2)[0]]
        for module in pkgutil.walk_packages(library.__path__, f"{library.__name__}."):
            if not module.name.endswith(".shapes"):  # Only the type checker can import those.
                importlib.import_module(module.name)
