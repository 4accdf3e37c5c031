"""jbox's own exit statuses. They lie above 128 + any signal. docs/jbox.md lists them, and they never change."""

from __future__ import annotations

import enum
import re

from .._errors import CordonError, describe
from .._sandbox.command import failures


class Status(enum.IntEnum):
    UNKNOWN_FLAG = 200
    MISSING_VALUE = 201
    REPEATED_FLAG = 202
    NO_IMAGE_FLAG = 203
    NO_SANDBOX_FLAG = 204
    NO_COMMAND = 205
    BAD_COMMAND = 206
    BAD_ENV_VAR = 207
    BAD_SHM_SIZE = 208
    BAD_VOLUME = 209
    BAD_ESCAPE = 210
    BAD_VOLUME_TARGET = 211
    REPEATED_VOLUME_TARGET = 212
    RUN_AS_ROOT = 213
    IMAGE_MISSING = 214
    IMAGE_OWNER = 215
    IMAGE_WRITABLE = 216
    SANDBOX_NOT_DIRECTORY = 217
    SANDBOX_OWNER = 218
    SANDBOX_PERMISSIONS = 219
    SANDBOX_NOT_EMPTY = 220
    SANDBOX_CREATION = 221
    RO_VOLUME_MISSING = 222
    RO_VOLUME_OWNER = 223
    RO_VOLUME_PERMISSIONS = 224
    RW_VOLUME_MISSING = 225
    RW_VOLUME_OWNER = 226
    RW_VOLUME_PERMISSIONS = 227
    VOLUME_UNSAFE = 228
    OVERLAY_DIRECTORIES = 229
    LOGS = 230
    NO_RUNTIME = 231
    USER_NAMESPACE = 232
    ID_MAP = 233
    NAMESPACES = 234
    PROC_MOUNT = 235
    OVERLAY_MOUNT = 236
    BIND_MOUNT = 237
    RUNTIME = 238
    COMMAND_NOT_FOUND = 239
    COMMAND_NOT_EXECUTABLE = 240
    OTHER = 241


class Failure(CordonError):
    def __init__(self, status: Status, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.status = status


# The keeper is another process, and reports only the words of its error.
_BY_OPENING_WORDS = {
    "This sandbox needs the runtime": Status.NO_RUNTIME,
    "Cannot create a user namespace": Status.USER_NAMESPACE,
    "Cannot write (setgroups|[ug]id_map)": Status.ID_MAP,
    "Cannot make (the sandbox's namespaces|a time namespace)": Status.NAMESPACES,
    "Cannot mount a new /proc": Status.PROC_MOUNT,
    "Cannot mount the sandbox's overlay": Status.OVERLAY_MOUNT,
    "Cannot open a path to mount|open_tree|mount_setattr|move_mount": Status.BIND_MOUNT,
    "(runc|crun) could not": Status.RUNTIME,
}


def status_of(error: Exception) -> Status:
    if isinstance(error, Failure):
        return error.status
    if isinstance(error, failures.CannotExecuteError):
        return Status.COMMAND_NOT_FOUND if error.status == 127 else Status.COMMAND_NOT_EXECUTABLE
    message = describe(error)
    return next((status for words, status in _BY_OPENING_WORDS.items() if re.match(words, message)), Status.OTHER)
