"""Finding gVisor's runsc, and making sure of it before anything executes it."""

from __future__ import annotations

import hashlib
import os
import re
import stat

from .._errors import CordonError
from .._kernel import processes

# The pin lies beside the binary, in the format of sha512sum. It also covers the programs in SIDECARS.
PIN_SUFFIX = ".sha512"
SIDECARS = "gvisor-bin"
REINSTALL = "Install it again with cordon.linux.gvisor."


class NotInstalled(CordonError):
    pass


class Unsafe(CordonError):
    """A file or folder whose owner or mode is wrong. `mend` is the command that puts it right."""

    def __init__(self, cause: str, *mend: str) -> None:
        import shlex

        self.mend = shlex.join(mend)
        super().__init__(cause, f"As root, run: {self.mend}")


def open_verified(runsc_path: str | None, checksum: str | None) -> tuple[str, int]:
    """Return the real path of runsc and a descriptor of the very file that passed. Call it outside any sandbox."""
    given = {parse_checksum(checksum)} if checksum else None
    found = runsc_path or processes.find_program("runsc")
    if not found or not os.path.exists(found):
        where = f"at {runsc_path}" if runsc_path else "on PATH"
        raise NotInstalled(f"There is no runsc {where}.", "Install it with the role cordon.linux.gvisor.")
    path = os.path.realpath(found)
    folder, name = os.path.split(path)
    pins = read_pins(path)
    check_folders(os.path.realpath(os.path.join(folder, SIDECARS)) + "/")
    for sidecar in sorted({*_sidecars(folder), *(each for each in pins if each.startswith(SIDECARS + "/"))}):
        os.close(_open_matching(os.path.join(folder, sidecar), pins.get(sidecar)))
    fd = _open_matching(path, given or pins.get(name))
    if os.fstat(fd).st_mode & 0o555 != 0o555:
        os.close(fd)
        raise Unsafe(f"Not everyone may read and execute {path}, which gVisor needs.", "chmod", "755", path)
    return path, fd


def _sidecars(folder: str) -> list[str]:
    """The programs that runsc may execute, relative to its folder. In recent releases, gVisor's kernel is one."""
    found = os.walk(os.path.join(folder, SIDECARS))
    return [os.path.relpath(os.path.join(parent, name), folder) for parent, _, names in found for name in names]


def unpinned_sidecars(path: str, checksum: str | None) -> list[str]:
    """The programs that a checksum of this runsc would seem to vouch for, and does not."""
    pins = read_pins(path)
    return sorted(set(_sidecars(os.path.dirname(path))) - set(pins)) if checksum or pins else []


def release(path: str) -> int | None:
    """The date of a release as YYYYMMDD, if it has one. This executes the file, so verify it first."""
    try:
        status, output = processes.run_program([path, "--version"])
    except OSError:
        return None
    date = re.search(r"^runsc version \S*?(20\d{6})", output, re.MULTILINE)
    return int(date.group(1)) if date and status == 0 else None


def parse_checksum(checksum: str) -> str:
    """The digest in "sha512:DIGEST", in lower case."""
    match = re.fullmatch(r"(?:sha-?512\s*:\s*)?([0-9a-f]{128})", checksum.strip().lower())
    if not match:
        raise CordonError(
            f"{checksum[:150]!r} is not a SHA-512 checksum.", "Write sha512: and then 128 hexadecimal digits."
        )
    return match.group(1)


def digest_of(fd: int) -> str:
    digest, offset = hashlib.sha512(), 0
    while block := os.pread(fd, 1 << 20, offset):
        digest.update(block)
        offset += len(block)
    return digest.hexdigest()


def read_pins(path: str) -> dict[str, set[str]]:
    """The digests recorded beside a runsc, by relative path. While an upgrade is under way, a file has two."""
    if not os.path.lexists(path + PIN_SUFFIX):
        return {}
    with open(_open_trusted(path + PIN_SUFFIX), errors="replace") as stream:
        rows = [re.fullmatch(r"([0-9a-f]{128}) [ *](.+)", line) for line in stream.read(1 << 20).splitlines()]
    pins: dict[str, set[str]] = {}
    for row in filter(None, rows):
        pins.setdefault(row.group(2), set()).add(row.group(1))
    if not all(rows) or os.path.basename(path) not in pins:
        raise CordonError(f"The checksums in {path}{PIN_SUFFIX} are damaged.", REINSTALL)
    return pins


def check_folders(path: str) -> None:
    """Refuse a path that someone other than root and the caller could point at another file."""
    while path != "/":
        path = os.path.dirname(path)
        if os.path.exists(path):
            _check_writers(path, os.stat(path))


def _open_matching(path: str, digests: set[str] | None) -> int:
    fd = _open_trusted(path)
    if digests and (actual := digest_of(fd)) not in digests:
        os.close(fd)
        raise CordonError(
            f"{path} has the checksum sha512:{actual}, not the pinned sha512:{min(digests)}, so it was not run.",
            REINSTALL,
        )
    return fd


def _open_trusted(path: str) -> int:
    check_folders(os.path.realpath(path))
    try:
        fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except PermissionError:
        raise Unsafe(f"You may not read {path}.", "chmod", "a+rX", path) from None
    except FileNotFoundError:
        raise CordonError(f"{path} is missing.", REINSTALL) from None
    try:
        status = os.fstat(fd)
        if not stat.S_ISREG(status.st_mode):
            raise CordonError(f"{path} is not a regular file.", "Set runsc_path to the runsc program itself.")
        if status.st_mode & (stat.S_ISUID | stat.S_ISGID):
            raise Unsafe(f"{path} is setuid or setgid.", "chmod", "ug-s", path)
        _check_writers(path, status)
    except CordonError:
        os.close(fd)
        raise
    return fd


def _check_writers(path: str, status: os.stat_result) -> None:
    if status.st_uid not in (0, os.geteuid()):
        raise Unsafe(f"{path} belongs to UID {status.st_uid}, who could replace runsc.", "chown", "root:", path)
    if stat.S_ISDIR(status.st_mode) and status.st_mode & stat.S_ISVTX:
        return
    if status.st_mode & stat.S_IWOTH or (status.st_mode & stat.S_IWGRP and not _is_private_group(status)):
        raise Unsafe(f"Other users may write to {path}, and so replace runsc.", "chmod", "go-w", path)


def _is_private_group(status: os.stat_result) -> bool:
    """Whether the group is just its ordinary owner, as where the default umask is 002."""
    import grp
    import pwd

    try:
        group = grp.getgrgid(status.st_gid)
        return status.st_uid != 0 and group.gr_name == pwd.getpwuid(status.st_uid).pw_name and not group.gr_mem
    except KeyError:
        return False
