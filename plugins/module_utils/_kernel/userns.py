"""User namespaces with a given ID map."""

from __future__ import annotations

import errno
import os

from .._errors import CordonError
from . import processes, syscalls

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Sequence

    # Rows of (first ID inside, first ID outside, count), as in /proc/PID/uid_map.
    Rows = Sequence[Sequence[int]]

PREFLIGHT_REMEDY = "Run cordon.linux.preflight on this node to see what mends it."
# Where AppArmor restricts user namespaces, the host role installs this program and grants them to it alone.
LAUNCHER = "/usr/local/libexec/cordon-userns/launcher"


def create(uids: Rows, gids: Rows) -> int:
    """Make a user namespace and return a descriptor that keeps it alive."""
    ready_read, ready_write = os.pipe()
    hold_read, hold_write = os.pipe()
    pid = os.fork()
    if pid == 0:
        try:
            os.close(hold_write)
            _unshare_and_hold(ready_write, hold_read)
        except OSError as error:
            os.write(ready_write, bytes([error.errno or errno.EPERM]))
        finally:
            os._exit(0)
    os.close(ready_write)
    try:
        number = (os.read(ready_read, 1) or bytes([errno.EPERM]))[0]
        if number:
            limit = " (user.max_user_namespaces is used up or zero)" if number == errno.ENOSPC else ""
            raise CordonError(
                f"Cannot create a user namespace: {os.strerror(number)}{limit}.", PREFLIGHT_REMEDY, "user_namespace"
            )
        _write_maps(pid, uids, gids)
        return os.open(f"/proc/{pid}/ns/user", os.O_RDONLY)
    finally:
        for fd in (ready_read, hold_read, hold_write):
            os.close(fd)
        os.waitpid(pid, 0)


def enter(namespace: int, drop_groups: bool = True) -> None:
    """Join a user namespace as its root. Below a namespace with a single ID, groups cannot be dropped."""
    if drop_groups and os.geteuid() == 0 and os.getgroups():
        os.setgroups([])
    syscalls.setns(namespace, syscalls.CLONE_NEWUSER)
    os.setresgid(0, 0, 0)
    os.setresuid(0, 0, 0)


def _unshare_and_hold(ready: int, hold: int) -> None:
    """Write a zero byte once inside a new namespace, and stay there until `hold` is closed."""
    if os.geteuid() != 0 and os.access(LAUNCHER, os.X_OK):
        os.set_inheritable(ready, True)
        os.set_inheritable(hold, True)
        os.execve(LAUNCHER, [LAUNCHER, str(ready), str(hold)], {})
    syscalls.prctl(syscalls.PR_SET_DUMPABLE, 1)
    syscalls.unshare(syscalls.CLONE_NEWUSER)
    os.write(ready, b"\0")
    os.read(hold, 1)


def _write_maps(pid: int, uids: Rows, gids: Rows) -> None:
    privileged = os.geteuid() == 0
    if privileged or len(uids) == len(gids) == 1:
        if not privileged:
            _write(f"/proc/{pid}/setgroups", "deny")
        for name, rows in (("uid_map", uids), ("gid_map", gids)):
            _write(f"/proc/{pid}/{name}", "".join("{} {} {}\n".format(*row) for row in rows))
        return
    commands = [
        [_mapping_helper(name), str(pid), *(str(number) for row in rows for number in row)]
        for name, rows in (("newuidmap", uids), ("newgidmap", gids))
    ]
    running = [processes.start_program(command) for command in commands]
    for command, (status, output) in zip(commands, [processes.finish_program(*each) for each in running]):
        if status:
            raise CordonError(f"{command[0]} could not map your subordinate IDs: {output}.", PREFLIGHT_REMEDY, "id_map")


def _mapping_helper(name: str) -> str:
    path = processes.find_program(name)
    if not path:
        raise CordonError(
            f"{name} is not installed.", "Install uidmap (Debian, Ubuntu) or shadow-utils (Fedora, RHEL)."
        )
    return path


def _write(path: str, text: str) -> None:
    try:
        with open(path, "w") as stream:
            syscalls.announce("write", stream.fileno(), text, len(text))
            stream.write(text)
    except OSError as error:
        raise CordonError(
            f"Cannot write {os.path.basename(path)}: {error.strerror}.", PREFLIGHT_REMEDY, "id_map"
        ) from error
