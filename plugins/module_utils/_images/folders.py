"""An image from a directory: a root filesystem, or an OCI layout or unpacked archive."""

from __future__ import annotations

import functools
import glob
import hashlib
import os
from typing import Any, Callable, Iterator

from .._errors import CordonError
from . import archives, blobs, manifests, tar_writer
from .entries import Entry, Limits
from .model import Description, Image, Payload
from .platforms import Platform
from .tree_reader import Fingerprint, open_root, read_tree
from .workspace import Workspace, save

# Calls a function, perhaps in a process that can read more.
Runner = Callable[[Callable[[], Any]], Any]


def read_layout(path: str, reference: str | None, platform: Platform) -> Image | None:
    return manifests.find_image(functools.partial(_member, path), reference, platform)


def _member(path: str, name: str) -> blobs.Blob | None:
    file = os.path.realpath(os.path.join(path, archives.relative_name(name).replace("\0", "")))
    is_inside = file.startswith(os.path.join(os.path.realpath(path), ""))
    return blobs.whole_file(file) if is_inside and os.path.isfile(file) else None


def read_root(path: str, limits: Limits, workspace: Workspace, run: Runner) -> Image:
    patterns = (os.path.join(glob.escape(path), pattern) for pattern in ("*.tar*", "*/layer.tar", "blobs/*/*"))
    archives.refuse_loose_layers(os.path.relpath(each, path) for pattern in patterns for each in glob.iglob(pattern))
    archives.refuse_broken_image(os.listdir(path), functools.partial(_member, path))
    version = run(lambda: _version(path, limits))
    content = workspace.once(["tree", version], lambda folder: run(lambda: Fingerprint(limits).of(_entries(path))))

    def pack(folder: str) -> tuple[str, str]:
        fingerprint = Fingerprint(limits)
        archive = save(tar_writer.stream(fingerprint.watch(_entries(path))), folder, "tree.tar")
        if str(fingerprint) != content:
            raise CordonError("It changed while it was read.", "Stop what writes to it, and run the task again.")
        return archive, blobs.digest_of(blobs.read(blobs.whole_file(archive)))

    def payload(index: int) -> Payload:
        archive, digest = workspace.once(["packed", content], lambda folder: run(lambda: pack(folder)))
        return Payload(blobs.whole_file(archive), digest)

    return Image(Description([content], {}), payload)


def _entries(path: str) -> Iterator[Entry]:
    """The reader's own files become root's, as they do in a user namespace."""
    uid, gid, root = os.geteuid(), os.getegid(), open_root(path)
    try:
        for entry in read_tree(root):
            yield entry._replace(uid=0 if entry.uid == uid else entry.uid, gid=0 if entry.gid == gid else entry.gid)
    finally:
        os.close(root)


def _version(path: str, limits: Limits) -> str:
    """A key that changes whenever the tree does, found without reading any file."""
    state, root = hashlib.sha256(os.fsencode(path)), open_root(path)
    try:
        for count, entry in enumerate(read_tree(root, names_only=True), 1):
            limits.check(0, count)
            state.update(ascii((entry.path, entry.ctime_ns)).encode())
    finally:
        os.close(root)
    return state.hexdigest()
