"""The outer namespaces, which hold everything that belongs to one sandbox."""

from __future__ import annotations

import errno
import os
import time

from .._errors import CordonError, describe
from .._host import cgroups
from .._kernel import syscalls, userns


def leave_node(user_namespace: int, privileged: bool, needs_own_clock: bool) -> None:
    """Arrange that the next child is PID 1 of new namespaces, so that its end is the end of all of them."""
    try:
        if not privileged:
            userns.enter(user_namespace)
        syscalls.unshare(syscalls.CLONE_NEWNS | syscalls.CLONE_NEWPID)
        # As a slave, so that a filesystem which the node unmounts is not kept busy here.
        syscalls.mount(None, "/", None, syscalls.MS_REC | syscalls.MS_SLAVE)
    except OSError as error:
        raise CordonError(
            f"Cannot make the sandbox's namespaces: {describe(error)}", userns.PREFLIGHT_REMEDY, "namespaces"
        ) from error
    try:
        _restart_clocks()
    except OSError as error:
        if needs_own_clock or error.errno not in (errno.EINVAL, errno.ENOSPC):
            raise CordonError(
                f"Cannot make a time namespace: {describe(error)}", userns.PREFLIGHT_REMEDY, "namespaces"
            ) from error


def restart_own_clocks() -> None:
    """For the keeper's next children. Offsets count from the namespace that those would get, so first take its own."""
    own = os.open("/proc/self/ns/time", os.O_RDONLY)
    syscalls.setns(own, syscalls.CLONE_NEWTIME)
    os.close(own)
    _restart_clocks()


def _restart_clocks() -> None:
    syscalls.unshare(syscalls.CLONE_NEWTIME)
    with open("/proc/self/timens_offsets", "r+") as stream:
        inherited = [int(line.split()[1]) for line in stream]
        stream.seek(0)
        for clock, offset in zip((time.CLOCK_MONOTONIC, time.CLOCK_BOOTTIME), inherited):
            stream.write(f"{clock} {offset - int(time.clock_gettime(clock))} 0\n")


def settle() -> None:
    """As PID 1, give the runtime the /proc and the cgroups that it should see."""
    flags = syscalls.MS_NOSUID | syscalls.MS_NODEV | syscalls.MS_NOEXEC
    try:
        syscalls.mount("proc", "/proc", "proc", flags)
    except OSError as error:
        raise CordonError(
            f"Cannot mount a new /proc: {error.strerror}.",
            "Parts of the node's /proc are covered, as they are in a container: unmask them.",
            "proc_mount",
        ) from error
    unified = cgroups.unified_root()
    if unified and unified != cgroups.ROOT:  # crun refuses a hybrid layout, even when it is told to manage nothing.
        syscalls.mount(unified, cgroups.ROOT, None, syscalls.MS_BIND)
    if os.path.ismount(cgroups.ROOT):
        # Read-only, or runc would move the sandbox out of the groups that hold its limits.
        handle = os.open(cgroups.ROOT, os.O_PATH)
        syscalls.restrict_tree(handle, syscalls.MOUNT_ATTR_RDONLY)
        os.close(handle)
