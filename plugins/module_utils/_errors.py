"""The failure that users are meant to read."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Literal

    # For the code that must tell failures apart, which never reads a message. A kind travels between processes.
    Kind = Literal[
        "",
        "no_runtime",
        "user_namespace",
        "id_map",
        "namespaces",
        "proc_mount",
        "overlay_mount",
        "bind_mount",
        "exposed_volume",  # It is writable, and the sandbox could leave a setuid program there for others.
        "runtime",  # It failed, and another might not.
        "not_found",  # This and the next concern the sandbox's command.
        "not_executable",
    ]


class CordonError(Exception):
    """A failure whose message names the cause and, where there is one, the remedy."""

    def __init__(self, cause: str, remedy: str = "", kind: Kind = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause
        self.remedy = remedy
        self.kind = kind


def kind_of(error: BaseException) -> Kind:
    return error.kind if isinstance(error, CordonError) else ""


def describe(error: BaseException) -> str:
    """Word any exception for a user: ours as they are, the system's with the path involved."""
    if isinstance(error, CordonError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        where = f": {error.filename!r}" if error.filename is not None else ""
        remedy = " Free some space on the node, for example with cordon.linux.prune." if error.errno == 28 else ""
        return f"{error.strerror}{where}.{remedy}"
    return f"{type(error).__name__}: {error}"
