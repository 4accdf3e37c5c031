"""Deciding whether a path of the node is safe to hand to a sandbox."""

from __future__ import annotations

import os
import stat
import zlib

from ..._errors import CordonError
from ..._store.location import state_directory
from ..._store.store import Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterable

_MAX_LINKS = 40
_MAX_SCANNED = 500_000
SHIELD_REMEDY = (
    "Mount it with :ro, or put it below a folder that only root can enter (mode 0700), or on a nosuid mount."
)


def is_within(path: str, folder: str) -> bool:
    return f"{path}/".startswith(f"{folder.rstrip('/')}/")


def note_writable(store: Store, paths: list[str]) -> None:
    """Remember what a sandbox may write, for as long as that exists, since its links outlast the sandbox."""
    for path in paths:
        name = os.fsencode(path)
        try:
            os.symlink(path, store.path("exposed", f"{zlib.crc32(name):08x}{zlib.adler32(name):08x}"))
        except FileExistsError:
            pass


def forget_deleted(store: Store) -> None:
    for link in (store.path("exposed", name) for name in store.names("exposed")):
        if not os.path.exists(link):
            os.unlink(link)


def resolve(store: Store, path: str, writable: Iterable[str] = ()) -> str:
    """The real path, unless a link that a sandbox may have planted leads out of the volume that it lies in."""
    try:
        real, links = _follow(path)
    except OSError as error:
        remedy = "Let this user reach it." if isinstance(error, PermissionError) else "Create it on the node first."
        raise CordonError(f"Cannot use {path!r}: {error.strerror}.", remedy) from error
    if links:
        exposed = {*writable, *(os.readlink(store.path("exposed", name)) for name in store.names("exposed"))}
        for link, folder in ((link, folder) for link in links for folder in exposed):
            if is_within(link, folder) and not is_within(real, folder):
                raise CordonError(
                    f"{path!r} leads through the symbolic link {link!r}, out of a volume that a sandbox could write.",
                    "Remove the link, or name its target directly if you trust it.",
                )
    return real


def _follow(path: str) -> tuple[str, list[str]]:
    real, links, pending = "/", [], path.split("/")
    while pending:
        step = os.path.normpath(os.path.join(real, pending.pop(0)))
        if stat.S_ISLNK(os.lstat(step).st_mode):
            links.append(step)
            if len(links) > _MAX_LINKS:
                raise OSError(40, "Too many levels of symbolic links", path)
            target = os.readlink(step)
            real, pending = "/" if target.startswith("/") else real, target.split("/") + pending
        else:
            real = step
    return real, links


def store_within(store: Store, source: str) -> list[str]:
    """The stores to hide in a volume, relative to it. Through one, a sandbox could reach every other."""
    hidden = []
    for root in {os.path.realpath(each) for each in (store.root, state_directory()) if os.path.isdir(each)}:
        if is_within(source, root):
            raise CordonError(f"{source!r} is part of the store {root}.", "Mount a path outside it.")
        if is_within(root, source):
            hidden.append(os.path.relpath(root, source))
    return sorted(hidden)


def is_shielded(source: str, writable: Iterable[str]) -> bool:
    """Whether no other user of the node could run a setuid-root file left in `source`.

    The folder that keeps them out must lie above every writable volume, or the sandbox could open it.
    """
    if os.statvfs(source).f_flag & (os.ST_NOSUID | os.ST_NOEXEC) and not _has_mounts_below(source):
        return True
    while source != "/":
        source = os.path.dirname(source)
        status = os.stat(source)
        if status.st_uid == 0 and not status.st_mode & 0o011 and not any(is_within(source, each) for each in writable):
            return True
    return False


def _has_mounts_below(source: str) -> bool:
    escaped = "".join(f"\\{ord(each):03o}" if each in " \t\n\\" else each for each in source)
    with open("/proc/self/mountinfo", errors="surrogateescape") as stream:
        return any(line.split(" ")[4].startswith(f"{escaped.rstrip('/')}/") for line in stream)


def refuse_privileged_files(source: str) -> None:
    """A file that is setuid already stays so when it is rewritten through a memory map."""
    paths = (os.path.join(folder, name) for folder, _, names in os.walk(source) for name in names)
    for count, path in enumerate(paths if os.path.isdir(source) else [source]):
        if count > _MAX_SCANNED:
            raise CordonError(f"{source!r} has too many files to check for setuid programs.", SHIELD_REMEDY)
        try:
            mode = os.lstat(path).st_mode
            privileged = mode & (stat.S_ISUID | stat.S_ISGID) or (mode & 0o111 and _has_capabilities(path))
        except FileNotFoundError:
            continue
        if stat.S_ISREG(mode) and privileged:
            raise CordonError(f"A sandbox could rewrite the privileged program {path!r}.", SHIELD_REMEDY)


def _has_capabilities(path: str) -> bool:
    try:
        return bool(os.getxattr(path, "security.capability", follow_symlinks=False))
    except OSError:
        return False
