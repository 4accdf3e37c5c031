"""The calls that are made under a sandbox's filter without the user's program asking for them."""

from __future__ import annotations

import os
from typing import NamedTuple

from .._errors import CordonError
from .._kernel import processes


class Need(NamedTuple):
    """An error from one of the `tolerant` calls does no harm, so only a policy that kills for it matters."""

    consequence: str
    calls: str
    tolerant: str = ""


_RUNC = Need(
    "runc calls after it has loaded the filter, so sandboxes start only with crun",
    "close fstatfs getdents64 openat write",
)
_TASKS = Need(
    "the shell and the Python that run Ansible's modules need, so tasks in the sandbox will fail",
    "clone dup2 fcntl ftruncate getcwd getdents64 lseek mkdir pipe2 poll setsid unlink vfork wait4 write",
    """getegid geteuid getgid getppid gettid getuid ioctl mremap pselect6 rmdir rt_sigaction sched_getaffinity sysinfo
    umask uname""",
)
NEEDS = (
    _RUNC,
    Need(
        "runc calls under the filter since 1.2.8 and 1.3.3, so sandboxes may start only with crun",
        "fstat openat2 statx",
    ),
    # A runtime loads the filter earlier for such a process.
    Need(
        "the runtime needs to start a process that may gain privileges, such as a task with become",
        "capget capset chdir fcntl fstat getcwd getppid newfstatat prctl read setgid setgroups setuid",
        "fchown",
    ),
    Need(
        "the runtime and nearly every program need, so sandboxes may crash as they start",
        "exit_group futex mmap rt_sigreturn",
    ),
    Need(
        "catatonit needs. That is the first process of a sandbox, so sandboxes will not start or will hang",
        "clone getpgrp ioctl kill read rt_sigprocmask setpgid signalfd4 wait4",
        "close_range getpid openat prctl",
    ),
    Need(
        "glibc needs to load a program, so most programs will not start",
        "arch_prctl close fstat mprotect newfstatat openat pread64 read",
        "access brk getrandom munmap prlimit64 readlink readlinkat rseq set_robust_list set_tid_address",
    ),
    Need(
        "the kernel calls to resume a sleep or a wait after a program was stopped, frozen or traced, so those will fail"
        " now and then",
        "restart_syscall",
    ),
    Need(
        "glibc calls where the node's clock cannot be read from memory, so programs may not be able to tell the time",
        "clock_gettime gettimeofday",
    ),
    Need(
        "glibc needs to end a thread, to signal one, or to abort, so programs may hang or crash there",
        "exit tgkill",
        "madvise sched_yield",
    ),
    _TASKS,
)
# runc's Go makes these under the filter on some starts and not on others, so one run says nothing of them.
_GO = "epoll_ctl epoll_pwait faccessat2 nanosleep rt_sigaction sigaltstack"
# Shells and libc make these harmless calls all the time, and never expect a signal to interrupt them.
_BETWEEN_SIGNALS = "dup2 getegid geteuid getgid getuid lseek mremap pipe2 umask vfork"
# What programs call on Arm, which lacks these older calls.
_ON_AARCH64 = {
    "access": "faccessat",
    "arch_prctl": "",
    "dup2": "dup3",
    "getpgrp": "getpgid",
    "mkdir": "mkdirat",
    "poll": "ppoll",
    "readlink": "readlinkat",
    "rmdir": "unlinkat",
    "unlink": "unlinkat",
    "vfork": "clone",
}


def names_here(names: str) -> set[str]:
    renamed = _ON_AARCH64 if os.uname().machine == "aarch64" else {}
    return {renamed.get(name, name) for name in names.split()} - {""}


def of_every_sandbox() -> set[str]:
    """What a learned policy allows whether or not it was seen. The calls of tasks are learned like any others."""
    listed = [f"{need.calls} {need.tolerant}" for need in NEEDS if need is not _TASKS]
    return set(" ".join(["execve", _GO, _BETWEEN_SIGNALS, *listed]).split())


def unwatched() -> set[str]:
    """To announce these would change no policy, cost most of the time, and let signals interrupt them.

    The few that start a program or change its privileges are rare, and a reader wants to know of them.
    """
    return names_here(" ".join(of_every_sandbox() - {"capset", "execve", "fchown", "setgid", "setgroups", "setuid"}))


def unmet(denied: set[str], fatal: set[str]) -> list[str]:
    """Raise if no runtime of the node could start a sandbox, and otherwise return warnings."""
    unavoidable = names_here("execve" if processes.find_program("crun") else f"execve {_RUNC.calls}")
    if missing := sorted(denied & unavoidable):
        raise CordonError(
            f"The policy denies {', '.join(missing)}, which the runtime calls after it has loaded the filter, so no"
            " sandbox could start.",
            "Allow these calls." if "execve" in missing else "Allow these calls, or install crun, which makes fewer.",
        )
    warnings = []
    for need in NEEDS:
        if missing := sorted(denied & names_here(need.calls) | fatal & names_here(need.tolerant)):
            warnings.append(f"It denies {', '.join(missing)}, which {need.consequence}.")
    return warnings
