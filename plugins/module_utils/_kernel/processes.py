"""Finding programs, running them, and telling a process from a later one with its PID."""

from __future__ import annotations

import os
import select

from . import syscalls

# An SSH login's PATH often lacks the sbin folders, where Debian keeps runc.
_SYSTEM_PATH = ["/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"]
_PF_EXITING = 0x4
_PF_FORKNOEXEC = 0x40


def find_program(name: str, *other_folders: str) -> str | None:
    for folder in [*os.environ.get("PATH", "").split(":"), *_SYSTEM_PATH, *other_folders]:
        path = os.path.join(folder, name)
        if os.path.isabs(path) and os.path.isfile(path) and os.access(path, os.X_OK):
            return path
    return None


def exit_status(wait_status: int) -> int:
    """Turn what wait() returns into the number that a shell would report."""
    return 128 + os.WTERMSIG(wait_status) if os.WIFSIGNALED(wait_status) else os.WEXITSTATUS(wait_status)


def start_program(argv: list[str]) -> tuple[int, int]:
    """Start a helper with no input. Return its PID and a descriptor with all its output, for finish_program."""
    read_end, write_end = os.pipe()
    actions = [
        (os.POSIX_SPAWN_DUP2, write_end, 1),
        (os.POSIX_SPAWN_DUP2, write_end, 2),
        (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
    ]
    try:
        return os.posix_spawn(argv[0], argv, {**os.environ, "LC_ALL": "C"}, file_actions=actions), read_end
    finally:
        os.close(write_end)


def finish_program(pid: int, output: int) -> tuple[int, str]:
    with open(output, errors="replace") as stream:
        text = stream.read().strip()
    return exit_status(os.waitpid(pid, 0)[1]), text


def run_program(argv: list[str]) -> tuple[int, str]:
    """Run a helper, given by absolute path, and return its exit status and output."""
    return finish_program(*start_program(argv))


def stat_fields(pid: int | str, proc: str = "/proc") -> list[str]:
    """The fields of /proc/PID/stat that follow the name, or none if there is no such process."""
    try:
        with open(f"{proc}/{pid}/stat", "rb") as stream:
            return stream.read().rpartition(b")")[2].decode().split()
    except (FileNotFoundError, ProcessLookupError, PermissionError):
        return []


def has_executed_a_child(pid: int) -> bool:
    """Whether a child of the process runs a program of its own. OSError if the process is gone or hidden."""
    with open(f"/proc/{pid}/task/{pid}/children") as stream:
        children = [stat_fields(each) for each in stream.read().split()]
    return any(fields and not int(fields[6]) & _PF_FORKNOEXEC for fields in children)


def is_family_busy(pid: int) -> bool:
    """Whether the process or a descendant is running, or waiting for a disk. Only first threads count."""
    family = [str(pid)]
    for member in family:
        try:
            with open(f"/proc/{member}/task/{member}/children") as stream:
                family += stream.read().split()
        except OSError:
            continue
        if stat_fields(member)[:1] in (["R"], ["D"]):
            return True
    return False


def is_gone(pid: int) -> bool:
    """This also sees a process that /proc hides."""
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def identify(pid: int | str, proc: str = "/proc") -> str | None:
    """Name a live process as "PID:start time:boot ID", which no other process ever shares. A zombie is not live."""
    fields = stat_fields(pid, proc)
    if not fields or fields[0] in "ZX":
        return None
    with open(f"{proc}/sys/kernel/random/boot_id") as stream:
        return f"{pid}:{fields[19]}:{stream.read().strip()}"


def is_exiting(pid: int) -> bool:
    fields = stat_fields(pid)
    return not fields or bool(int(fields[6]) & _PF_EXITING)


def is_alive(identity: str) -> bool:
    return identify(identity.partition(":")[0]) == identity


def signal_and_wait(identity: str, signal: int, timeout: float) -> bool:
    """Signal the identified process, never a successor with its PID. Return whether it has ended."""
    try:
        handle = syscalls.pidfd_open(int(identity.partition(":")[0]))
    except OSError:
        if is_alive(identity):
            raise
        return True
    try:
        if not is_alive(identity):
            return True
        syscalls.pidfd_send_signal(handle, signal)
        return bool(select.select([handle], [], [], timeout)[0])
    except ProcessLookupError:
        return True
    finally:
        os.close(handle)
