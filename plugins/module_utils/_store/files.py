"""Writes that happen whole or not at all."""

from __future__ import annotations

import json
import os

from .._errors import CordonError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Mapping


class DamagedRecordError(CordonError):
    pass


def write_atomically(path: str, content: bytes, mode: int = 0o600, durable: bool = True) -> None:
    """Replace a file. With `durable`, the new content also survives a power cut."""
    folder, name = os.path.split(path)
    temporary = os.path.join(folder, f".{name}.{os.urandom(6).hex()}.tmp")
    fd = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with open(fd, "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fchmod(fd, mode)
            if durable:
                os.fsync(fd)
        os.rename(temporary, path)
    except BaseException:
        os.unlink(temporary)
        raise
    if durable:
        sync_folder(folder)


def sync_folder(path: str) -> None:
    fd = os.open(path or ".", os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def write_record(path: str, record: Mapping[str, Any], durable: bool = True) -> None:
    write_atomically(path, json.dumps(record, sort_keys=True).encode() + b"\n", durable=durable)


def read_record(path: str) -> dict[str, Any] | None:
    """Return a JSON record, or None if there is none."""
    try:
        with open(path, "rb") as stream:
            record = json.loads(stream.read())
    except FileNotFoundError:
        return None
    except ValueError:
        record = None
    if not isinstance(record, dict):
        raise DamagedRecordError(f"The record {path} is damaged.", "Restore it, or delete it to start afresh.")
    return record
