"""jbox's own exit statuses. They lie above 128 + any signal. docs/jbox.md lists them, and they never change."""

from __future__ import annotations

import enum

from .._errors import CordonError, kind_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._errors import Kind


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
