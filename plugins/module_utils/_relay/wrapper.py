"""Finds the way around a module's payload: a script that holds, in base64, a zip of the module and its utilities."""

from __future__ import annotations

_BEFORE_ARCHIVE = (b"\nzip_data='", b"\n    ZIPDATA = '")  # By release of Ansible.
_CALL = b'\nif __name__ == "__main__":\n'
_ZIP_MAGIC = b"UEsDB"


def is_module(data: bytes | None) -> bool:
    return bool(data and b"_ANSIBALLZ_WRAPPER" in data[:1000])


def split(data: bytes) -> tuple[bytes, bytes, bytes] | None:
    """What comes before the zip, the zip, and what comes after it. The task's arguments are never in the zip."""
    for before in _BEFORE_ARCHIVE if is_module(data) else ():
        start = data.find(before + _ZIP_MAGIC) + len(before)
        end = data.find(before[-1:], start)
        if len(before) <= start < end:
            return data[:start], data[start:end], data[end:]
    return None


def definitions_in(before: bytes) -> bytes:
    """The start of what comes before the zip, as far as it is whole statements that are the same for every task."""
    return before[: max(0, before.rfind(_CALL))]
