"""Runs of bytes in files, and their digests."""

from __future__ import annotations

import hashlib
import os
import queue
import re
import threading
from typing import Iterable, Iterator, NamedTuple, Sequence

from .._errors import CordonError
from .compression import DAMAGE_REMEDY

DIGEST = re.compile(r"sha256:[0-9a-f]{64}|sha512:[0-9a-f]{128}")
_READ_SIZE = 1 << 18
_CHUNKS_AHEAD = 16


class Extent(NamedTuple):
    path: str
    offset: int
    size: int


# A whole file, a member of an archive, or the pieces in which the controller sent either.
Blob = Sequence[Extent]


def whole_file(path: str) -> Blob:
    return [Extent(path, 0, os.stat(path).st_size)]


def size_of(blob: Blob) -> int:
    return sum(extent.size for extent in blob)


def read(blob: Blob) -> Iterator[bytes]:
    for path, offset, left in blob:
        with open(path, "rb", buffering=0) as stream:
            stream.seek(offset)
            while left:
                chunk = stream.read(min(left, _READ_SIZE))
                if not chunk:
                    raise CordonError(f"{path} is truncated.", DAMAGE_REMEDY)
                left -= len(chunk)
                yield chunk


def digest_of(chunks: Iterable[bytes | memoryview], algorithm: str = "sha256") -> str:
    state = hashlib.new(algorithm)
    for chunk in chunks:
        state.update(chunk)
    return f"{algorithm}:{state.hexdigest()}"


def verified(chunks: Iterator[bytes], expected: str | None, what: str) -> Iterator[bytes]:
    """Pass the chunks on, and fail after the last if they do not have the expected digest."""
    if not expected:
        yield from chunks
        return
    state = hashlib.new(expected.partition(":")[0])
    for chunk in chunks:
        state.update(chunk)
        yield chunk
    check_digest(f"{state.name}:{state.hexdigest()}", expected, what)


def check_digest(actual: str, expected: str, what: str) -> None:
    if actual != expected:
        raise CordonError(
            f"The checksum of {what} is {actual}, not {expected}.", "It is corrupt, or not the one that was meant."
        )


def read_ahead(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Start producing the chunks in a thread. It is left behind on failure, so use this in a short-lived child."""
    ready: queue.Queue[bytes | Exception | None] = queue.Queue(_CHUNKS_AHEAD)

    def produce() -> None:
        try:
            for chunk in chunks:
                ready.put(chunk)
            ready.put(None)
        except Exception as error:
            ready.put(error)

    def consume() -> Iterator[bytes]:
        for item in iter(ready.get, None):
            if isinstance(item, Exception):
                raise item
            yield item

    threading.Thread(target=produce, daemon=True).start()
    return consume()
