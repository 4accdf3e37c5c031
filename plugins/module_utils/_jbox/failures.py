"""jbox's own exit statuses. They lie above 128 + any signal. `jbox --help` lists them, and they never change."""

from __future__ import annotations

import enum

from .._errors import CordonError, kind_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._errors import Kind


class Status(enum.IntEnum):
    meaning: str

    def __new__(cls, number: int, meaning: str) -> Status:
        status = int.__new__(cls, number)
        status._value_, status.meaning = number, meaning
        return status

    UNKNOWN_FLAG = 200, "An unknown flag"
    MISSING_VALUE = 201, "A flag without its value"
    REPEATED_FLAG = 202, "--image-basedir, --sandbox-dir or --shm-size twice"
    NO_IMAGE_FLAG = 203, "No --image-basedir"
    NO_SANDBOX_FLAG = 204, "No --sandbox-dir"
    NO_COMMAND = 205, "No command"
    BAD_COMMAND = 206, "The command is not UTF-8, or the node has no catatonit and the program's path holds ="
    BAD_ENV_VAR = 207, "An --env-var that is malformed or not UTF-8"
    BAD_SHM_SIZE = 208, "A malformed --shm-size"
    BAD_VOLUME = 209, "A volume that is not SRC:DST"
    BAD_ESCAPE = 210, "A backslash before anything but : or \\"
    BAD_VOLUME_TARGET = 211, "A volume's target is relative, holds .., or is /, /dev or in /proc"
    REPEATED_VOLUME_TARGET = 212, "Two volumes with one target"
    RUN_AS_ROOT = 213, "jbox was run as root"
    IMAGE_MISSING = 214, "The image is missing or not a directory"
    IMAGE_OWNER = 215, "The image is another user's"
    IMAGE_WRITABLE = 216, "The image lies in, or holds, the sandbox directory or a writable volume"
    SANDBOX_NOT_DIRECTORY = 217, "The sandbox directory is not a directory"
    SANDBOX_OWNER = 218, "The sandbox directory is another user's"
    SANDBOX_PERMISSIONS = 219, "The sandbox directory lacks u+rwx"
    SANDBOX_NOT_EMPTY = 220, "The sandbox directory is not empty"
    SANDBOX_CREATION = 221, "The sandbox directory cannot be created"
    RO_VOLUME_MISSING = 222, "A read-only volume is missing or not a directory"
    RO_VOLUME_OWNER = 223, "A read-only volume is another user's"
    RO_VOLUME_PERMISSIONS = 224, "A read-only volume lacks u+rx"
    RW_VOLUME_MISSING = 225, "A writable volume is missing or not a directory"
    RW_VOLUME_OWNER = 226, "A writable volume is another user's"
    RW_VOLUME_PERMISSIONS = 227, "A writable volume lacks u+rwx"
    VOLUME_UNSAFE = 228, "A volume is part of a store, or is reached by a symbolic link out of a writable volume"
    OVERLAY_DIRECTORIES = 229, "merged, upper or work cannot be created"
    LOGS = 230, "The logs cannot be created"
    NO_RUNTIME = 231, "Neither runc nor crun is installed"
    USER_NAMESPACE = 232, "The user namespace cannot be made"
    ID_MAP = 233, "Its ID maps cannot be written"
    NAMESPACES = 234, "The mount, PID or time namespace cannot be made"
    PROC_MOUNT = 235, "/proc cannot be mounted"
    OVERLAY_MOUNT = 236, "The overlay cannot be mounted"
    BIND_MOUNT = 237, "A volume cannot be mounted"
    RUNTIME = 238, "The runtime failed: at a mount point, at /dev, at the pivot or at the seccomp filter"
    COMMAND_NOT_FOUND = 239, "The command was not found"
    COMMAND_NOT_EXECUTABLE = 240, "The command cannot be executed"
    OTHER = 241, "Anything else"


class Failure(CordonError):
    def __init__(self, status: Status, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.status = status


_BY_KIND: dict[Kind, Status] = {
    "no_runtime": Status.NO_RUNTIME,
    "user_namespace": Status.USER_NAMESPACE,
    "id_map": Status.ID_MAP,
    "namespaces": Status.NAMESPACES,
    "proc_mount": Status.PROC_MOUNT,
    "overlay_mount": Status.OVERLAY_MOUNT,
    "bind_mount": Status.BIND_MOUNT,
    "runtime": Status.RUNTIME,
    "not_found": Status.COMMAND_NOT_FOUND,
    "not_executable": Status.COMMAND_NOT_EXECUTABLE,
}


def status_of(error: Exception) -> Status:
    return error.status if isinstance(error, Failure) else _BY_KIND.get(kind_of(error), Status.OTHER)
