"""The node's directories that jbox is given: checking them all, and only then making its own."""

from __future__ import annotations

import os
import stat

from .._errors import CordonError, describe
from .._kernel import syscalls
from .._sandbox.plan import node_paths
from .._sandbox.spec.values import Volume
from .._store.store import Store
from .arguments import Arguments
from .failures import Failure, Status

LOGS = "/rw-data/logs"
_MODE = 0o750
_VOLUME_STATUSES = {
    True: (Status.RO_VOLUME_MISSING, Status.RO_VOLUME_OWNER, Status.RO_VOLUME_PERMISSIONS),
    False: (Status.RW_VOLUME_MISSING, Status.RW_VOLUME_OWNER, Status.RW_VOLUME_PERMISSIONS),
}


def check(arguments: Arguments, store: Store) -> Arguments:
    """Return the arguments with real paths."""
    _check_own("image directory", arguments.image, Status.IMAGE_MISSING, Status.IMAGE_OWNER)
    _check_sandbox(arguments.sandbox)
    writable = [os.path.realpath(each.src) for each in arguments.volumes if not each.read_only]
    image, sandbox = os.path.realpath(arguments.image), os.path.realpath(arguments.sandbox)
    volumes = [_checked_volume(each, store, writable) for each in arguments.volumes]
    for path in (sandbox, *writable):
        if node_paths.is_within(path, image) or node_paths.is_within(image, path):
            raise Failure(
                Status.IMAGE_WRITABLE,
                f"The image {image!r} could be changed through {path!r}.",
                "Keep it apart from the sandbox directory and from writable volumes.",
            )
    holder = _holder_of_logs(volumes)
    if holder and holder.read_only:
        raise Failure(Status.LOGS, f"{LOGS} lies in the read-only volume {holder.dst!r}.", "Use --rw-volume for it.")
    return arguments._replace(image=image, sandbox=sandbox, volumes=volumes)


def _check_own(what: str, path: str, missing: Status, foreign: Status) -> int:
    """Return the directory's mode."""
    try:
        status = os.stat(path)
    except OSError as error:
        raise Failure(missing, f"Cannot use the {what} {path!r}: {error.strerror}.") from None
    if not stat.S_ISDIR(status.st_mode):
        raise Failure(missing, f"The {what} {path!r} is not a directory.")
    if status.st_uid != os.geteuid():
        raise Failure(foreign, f"The {what} {path!r} belongs to UID {status.st_uid}, not to you (UID {os.geteuid()}).")
    return status.st_mode


def _check_mode(what: str, path: str, mode: int, read_only: bool, status: Status) -> None:
    needed, letters = (0o500, "rx") if read_only else (0o700, "rwx")
    if mode & needed != needed:
        raise Failure(status, f"The {what} {path!r} has mode {stat.S_IMODE(mode):o}.", f"Give it chmod u+{letters}.")


def _check_sandbox(path: str) -> None:
    what = "sandbox directory"
    if not path or os.path.lexists(path.rstrip("/") or "/"):
        mode = _check_own(what, path, Status.SANDBOX_NOT_DIRECTORY, Status.SANDBOX_OWNER)
        _check_mode(what, path, mode, False, Status.SANDBOX_PERMISSIONS)
        if os.listdir(path):
            raise Failure(
                Status.SANDBOX_NOT_EMPTY, f"The {what} {path!r} is not empty.", "Empty it, or name a new one."
            )


def _checked_volume(volume: Volume, store: Store, writable: list[str]) -> Volume:
    what = f"{'read-only' if volume.read_only else 'read-write'} volume"
    missing, foreign, closed = _VOLUME_STATUSES[volume.read_only]
    _check_mode(what, volume.src, _check_own(what, volume.src, missing, foreign), volume.read_only, closed)
    try:
        source = node_paths.resolve(store, volume.src, writable)
        node_paths.store_within(store, source)
    except CordonError as error:
        raise Failure(Status.VOLUME_UNSAFE, error.cause, error.remedy) from None
    return volume._replace(src=source)


def _holder_of_logs(volumes: list[Volume]) -> Volume | None:
    return max((each for each in volumes if node_paths.is_within(LOGS, each.dst)), default=None)


def create(sandbox: str) -> None:
    try:
        if not os.path.isdir(sandbox):
            _make(sandbox)
    except OSError as error:
        raise Failure(Status.SANDBOX_CREATION, f"Cannot create the sandbox directory: {describe(error)}") from None
    try:
        for name in ("merged", "upper", "work"):
            _make(os.path.join(sandbox, name))
    except OSError as error:
        raise Failure(Status.OVERLAY_DIRECTORIES, f"Cannot create an overlay directory: {describe(error)}") from None


def _make(path: str) -> None:
    os.mkdir(path, _MODE)
    os.chown(path, -1, os.getegid())  # A setgid parent would give it another group.
    os.chmod(path, _MODE)


def open_logs(arguments: Arguments) -> list[int]:
    """Make the two logs afresh, in the volume that will show them or else in the overlay.

    An earlier run may have left links in their way, so none is followed.
    """
    holder = _holder_of_logs(arguments.volumes) or Volume("/", os.path.join(arguments.sandbox, "upper"), False)
    below = LOGS[len(holder.dst) :]
    try:
        folder = syscalls.openat2(syscalls.AT_FDCWD, holder.src, os.O_PATH, syscalls.RESOLVE_NO_SYMLINKS)
        for name in filter(None, below.split("/")):
            try:
                os.mkdir(name, _MODE, dir_fd=folder)
            except FileExistsError:
                pass
            folder = os.open(name, os.O_PATH | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=folder)
        return [_replace(folder, name) for name in ("stdout.log", "stderr.log")]
    except OSError as error:
        raise Failure(
            Status.LOGS,
            f"Cannot make the logs in {holder.src!r}: {describe(error)}",
            "A symbolic link is not followed.",
        ) from None


def _replace(folder: int, name: str) -> int:
    try:
        os.unlink(name, dir_fd=folder)
    except FileNotFoundError:
        pass
    return os.open(name, os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o640, dir_fd=folder)
