"""Calls that stand in for one another under another libc, on another architecture, or for other data."""

from __future__ import annotations

from . import calls

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterable

# Any call of a line brings in those before the bar. Those after it are made only by programs that ask for them.
_FAMILIES = """
    accept accept4
    access faccessat faccessat2
    alarm setitimer
    chmod fchmodat fchmodat2
    chown fchownat lchown
    clock_nanosleep nanosleep
    clone clone3 vfork | fork
    dup dup2 dup3
    epoll_create1 | epoll_create
    epoll_pwait epoll_wait | epoll_pwait2
    eventfd2 | eventfd
    fdatasync fsync
    fstat lstat newfstatat stat statx
    getdents64 | getdents
    getpgid getpgrp
    getrlimit prlimit64 setrlimit
    inotify_init inotify_init1
    link linkat
    mkdir mkdirat
    mknod mknodat
    open openat | creat openat2
    pause ppoll
    pipe pipe2
    poll ppoll
    pread64 preadv | preadv2
    pselect6 select
    pwrite64 pwritev | pwritev2
    read readv
    readlink readlinkat
    rename renameat renameat2
    rmdir unlink unlinkat
    semop semtimedop
    setgid setresgid | setregid
    setresuid setuid | setreuid
    signalfd4 | signalfd
    symlink symlinkat
    utime utimensat utimes | futimesat
    wait4 | waitid
    write writev
"""


def with_twins(names: Iterable[str]) -> set[str]:
    """Also the 32-bit names of each call, and the calls that each 32-bit name stands for."""
    given = set(names)
    given |= {name for name, variants in calls.VARIANTS_32BIT.items() if given.intersection(variants)}
    given |= {member for name in given for member in calls.MULTIPLEXERS.get(name, [])}
    found = set(given)
    for line in _FAMILIES.splitlines():
        if given.intersection(line.split()):
            found.update(line.partition("|")[0].split())
    return found | {variant for name in found for variant in calls.VARIANTS_32BIT.get(name, [])}
