"""Writing a stored image as an OCI archive. The same image always gives the same bytes."""

from __future__ import annotations

import glob
import hashlib
import json
import os
import re
import tarfile
import tempfile
from contextlib import suppress
from typing import Any, BinaryIO, Iterable, Iterator

from .._errors import CordonError
from .._store import files
from .._store.store import Store
from . import blobs, catalog, configuration, oci_layout, tar_writer
from .entries import Chunk
from .model import Description
from .tar_reader import BLOCK
from .tree_reader import open_root, read_tree

_ID_ANNOTATION = "linux.cordon.image.id"
_CONFIG_ANNOTATION = "linux.cordon.image.config"
_MAX_INDEX = 1 << 16


def is_exported(record: dict[str, Any], dest: str) -> bool:
    """Whether the file is a whole export of this image. The index is written last, so a truncated one has none."""
    if not os.path.basename(dest) or (os.path.lexists(dest) and not os.path.isfile(dest)):
        raise CordonError(f"dest, {dest!r}, is not the path of a file.", "Give the path of the archive to write.")
    try:
        with tarfile.open(dest, "r:") as archive:
            member = archive.extractfile("index.json")
            index = json.loads(member.read(_MAX_INDEX) if member else b"")
        return bool(index["manifests"][0]["annotations"] == _annotations(record))
    except (FileNotFoundError, tarfile.TarError, ValueError, LookupError, TypeError):
        return False


def export(store: Store, record: dict[str, Any], dest: str) -> None:
    folder = os.path.dirname(os.path.abspath(dest))
    if not os.path.isdir(folder):
        raise CordonError(f"The folder of dest, {folder}, does not exist.", "Create it first.")
    fd, temporary = _new_partial(store, record["name"], folder)

    def write() -> None:
        with open(fd, "wb") as stream:
            _write_archive(stream, store, record)

    try:
        store.as_owner(write)
        os.fsync(fd)
        os.rename(temporary, dest)
    except BaseException:
        os.unlink(temporary)
        raise
    finally:
        os.close(fd)
    files.sync_folder(folder)


def _new_partial(store: Store, name: str, folder: str) -> tuple[int, str]:
    """The caller holds the image's lock, so an earlier partial archive of this image is that of a killed export."""
    owner = hashlib.sha256(ascii((os.uname().nodename, store.root, name)).encode()).hexdigest()[:16]
    prefix = f".cordon-export.{owner}."
    for earlier in glob.iglob(os.path.join(glob.escape(folder), f"{prefix}*.tmp")):
        with suppress(OSError):
            os.unlink(earlier)
    try:
        return tempfile.mkstemp(".tmp", prefix, folder)
    except OSError as error:
        raise CordonError(f"Cannot write to the folder of dest, {folder}: {error.strerror}.") from None


def _annotations(record: dict[str, Any]) -> dict[str, str]:
    # Container engines take only lower case, with single separators between the words.
    name = re.sub(r"[._-]{2,}", "-", record["name"].lower()).rstrip("._-")
    found = {"org.opencontainers.image.ref.name": f"localhost/{name}:latest", _ID_ANNOTATION: record["id"]}
    if record["config"] != configuration.decisive(record["config"]):  # The ID does not cover the rest.
        found[_CONFIG_ANNOTATION] = blobs.digest_of([json.dumps(record["config"], sort_keys=True).encode()])
    return found


def packed_layer(store: Store, layer: str) -> Iterator[Chunk]:
    """A stored layer as a tar stream. Call this in Store.as_owner."""
    return tar_writer.stream(read_tree(open_root(catalog.layer_root(store, layer)), overlay=True))


def _write_archive(stream: BinaryIO, store: Store, record: dict[str, Any]) -> None:
    _add_files(stream, oci_layout.MARKER)
    digests, sizes = zip(*(_add_blob(stream, packed_layer(store, layer)) for layer in record["layers"]))
    image = Description(list(digests), record["config"], record["architecture"])
    _add_files(stream, oci_layout.documents(image, list(sizes), _annotations(record)))
    stream.write(tar_writer.END)


def _add_blob(stream: BinaryIO, chunks: Iterable[Chunk]) -> tuple[str, int]:
    """A blob's header holds its digest and size, so it is filled in afterwards."""
    start, state = stream.tell(), hashlib.sha256()
    stream.write(bytes(BLOCK))
    for chunk in chunks:
        state.update(chunk)
        stream.write(chunk)
    size = stream.tell() - start - BLOCK
    stream.write(tar_writer.padding(size))
    stream.seek(start)
    stream.write(_header(f"blobs/sha256/{state.hexdigest()}", size))
    stream.seek(0, os.SEEK_END)
    return f"sha256:{state.hexdigest()}", size


def _add_files(stream: BinaryIO, contents: dict[str, bytes]) -> None:
    for name, content in contents.items():
        stream.write(_header(name, len(content)) + content + tar_writer.padding(len(content)))


def _header(name: str, size: int) -> bytes:
    info = tarfile.TarInfo(name)
    info.size = size
    return info.tobuf(tarfile.GNU_FORMAT)  # One block, whatever the size.
