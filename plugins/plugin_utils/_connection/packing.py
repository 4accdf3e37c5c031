"""Writes a module's payload as a recipe for the relay, so that each file in it travels once."""

from __future__ import annotations

import base64
import io
import zlib

from ...module_utils._relay import pieces, wrapper
from ...module_utils._relay.frames import MAX_PAYLOAD

_MAX_KEPT_BYTES = 32 * 1024 * 1024
_MIN_PIECE = 64


def pack(data: bytes, kept: dict[str, int]) -> bytes | None:
    """`kept` lists what the relay has, and gains what this recipe gives it. None means: send the data as it is."""
    parts = wrapper.split(data)
    if parts is None:
        return None
    before, text, after = parts
    added: dict[str, int] = {}
    name = pieces.name_of(text)
    if name in kept:
        archive = pieces.step(pieces.KEPT, name.encode())
    elif sum(kept.values()) < _MAX_KEPT_BYTES and (files := _by_file(text, kept, added)):
        archive, added[name] = pieces.step(pieces.BASE64, files), len(text)
    else:
        return None
    packed = zlib.compress(pieces.step(pieces.TEXT, before) + archive + pieces.step(pieces.TEXT, after))
    if len(packed) > MAX_PAYLOAD:
        return None
    kept.update(added)
    return packed


def _by_file(text: bytes, kept: dict[str, int], added: dict[str, int]) -> bytes | None:
    """The files' headers hold the time at which each zip was made, so only their contents are shared."""
    import zipfile

    try:
        archive = base64.b64decode(text)
        members = zipfile.ZipFile(io.BytesIO(archive)).infolist()
    except (ValueError, zipfile.BadZipFile):
        return None
    steps, at = [], 0
    for member in members:
        start = member.header_offset + len(member.FileHeader())
        if start < at or member.compress_size < _MIN_PIECE:
            continue
        piece = archive[start : start + member.compress_size]
        name = pieces.name_of(piece)
        steps.append(pieces.step(pieces.TEXT, archive[at:start]))
        if name in kept or name in added:
            steps.append(pieces.step(pieces.KEPT, name.encode()))
        else:
            steps.append(pieces.step(pieces.NEW, piece))
            added[name] = len(piece)
        at = start + len(piece)
    return b"".join([*steps, pieces.step(pieces.TEXT, archive[at:])]) if base64.b64encode(archive) == text else None
