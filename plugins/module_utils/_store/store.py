"""The state directory. docs/architecture.md describes its layout."""

from __future__ import annotations

import fcntl
import os
import signal
from contextlib import contextmanager

from .._errors import CordonError
from .._kernel import forked, processes, syscalls, userns
from . import files, ids
from .location import check_name, state_directory

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterator, TypeVar

    Result = TypeVar("Result")

FORMAT = 1
ONE_SHOT_PREFIX = "run-once-"
EARLIER_RECORD = "earlier.json"
_FOLDERS = ("bin", "exposed", "images", "layers", "lib", "locks", "networks", "policies", "ranges", "sandboxes", "tmp")


class Store:
    """One user's images, policies and sandboxes. Opening it changes nothing; prepare() comes before any write."""

    def __init__(self, state_dir: str | None = None) -> None:
        self.root = state_directory(state_dir)
        self.privileged = os.geteuid() == 0
        self._id_map: ids.IdMap | None = None
        self._check_owner()
        header = files.read_record(self.path("store.json"))
        self.exists = header is not None
        if header is not None and header.get("format") != FORMAT:
            raise CordonError(
                f"The store {self.root} has format {header.get('format')}, and this release reads format {FORMAT}.",
                "Upgrade cordon.linux on the controller, or set state_dir to another folder.",
            )

    def _check_owner(self) -> None:
        try:
            owner = os.stat(self.root).st_uid
        except FileNotFoundError:
            return
        if owner != os.geteuid():
            raise CordonError(
                f"The store {self.root} belongs to UID {owner}, not to UID {os.geteuid()}.",
                "Set become for a module or cordon_node_become for the connection, or use another state_dir.",
            )

    def path(self, *parts: str) -> str:
        return os.path.join(self.root, *parts)

    def prepare(self) -> None:
        if self.exists:
            return
        os.makedirs(self.root, 0o700, exist_ok=True)
        present = {name for name in os.listdir(self.root) if not name.startswith(".")}
        foreign = sorted(present - {*_FOLDERS, "store.json", "ids.json", "lost+found"})
        if foreign:
            raise CordonError(
                f"{self.root} is not a store, and it already holds {foreign[0]!r}.",
                "Set state_dir to a folder that is empty or does not exist yet.",
            )
        os.chmod(self.root, 0o700)
        for folder in _FOLDERS:
            os.makedirs(self.path(folder), 0o700, exist_ok=True)
        files.write_record(self.path("store.json"), {"format": FORMAT})
        self.exists = True

    def names(self, folder: str, suffix: str = "") -> list[str]:
        """The sorted names in one of the store's folders, less the suffix and unfinished writes."""
        entries = os.listdir(self.path(folder)) if self.exists else []
        return sorted(each[: len(each) - len(suffix)] for each in entries if each.endswith(suffix) and each[0] != ".")

    def sandbox_records(self) -> Iterator[dict[str, Any]]:
        """What each sandbox was made from. Whatever a record names (image, layers, policy) is in use."""
        for name in self.names("sandboxes"):
            record = self.sandbox_record(name)
            if record:
                yield record

    def earlier_records(self) -> Iterator[dict[str, Any]]:
        """Those that an unfinished update may go back to. What they name is in use too."""
        paths = (self.path("sandboxes", name, EARLIER_RECORD) for name in self.names("sandboxes"))
        return filter(None, map(files.read_record, paths))

    def sandbox_record(self, name: str) -> dict[str, Any] | None:
        try:
            return files.read_record(self.path("sandboxes", name, "sandbox.json"))
        except files.DamagedRecordError:
            if name.startswith(ONE_SHOT_PREFIX):  # Its record is not synced, and it is over if the power was cut.
                return None
            raise

    @contextmanager
    def lock(self, kind: str, name: str = "all", shared: bool = False) -> Iterator[None]:
        """Hold a lock on one named thing.

        Take the thing's own lock first. Then hold lock("content", shared=True) from looking up a layer, image or
        policy until a record names it; whoever deletes one holds that lock exclusively.
        """
        path = self.path("locks", f"{kind}.{check_name(kind, name)}")
        while True:
            fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
            fcntl.flock(fd, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
            if os.fstat(fd).st_nlink:
                break
            os.close(fd)  # The last holder removed this file, so the lock is on its successor.
        try:
            yield
        finally:
            if not shared:
                os.unlink(path)
            fcntl.flock(fd, fcntl.LOCK_UN)
            os.close(fd)

    @contextmanager
    def scratch(self) -> Iterator[str]:
        """A folder on the store's filesystem, removed afterwards. It is locked, so that a dead one can be told."""
        while True:
            path = self.path("tmp", os.urandom(8).hex())
            os.mkdir(path, 0o700)
            fd = _lock_folder(path)
            if fd is not None:
                break
        try:
            yield path
        finally:
            try:
                self.remove_tree(path)
            finally:
                os.close(fd)

    def abandoned_scratch(self) -> Iterator[str]:
        """Scratch folders whose process died. Each stays locked while the caller deals with it."""
        for name in self.names("tmp"):
            fd = _lock_folder(self.path("tmp", name))
            if fd is not None:
                try:
                    yield self.path("tmp", name)
                finally:
                    os.close(fd)

    def discard(self, path: str) -> None:
        """Remove a folder of the store in one step, as far as any reader can tell."""
        discarded = self.path("tmp", os.urandom(8).hex())  # A rename alone, which works on a full disk.
        os.rename(path, discarded)
        self.remove_tree(discarded)

    def remove_tree(self, path: str) -> None:
        """Remove a tree that a sandbox or an image may have filled, whatever its owners, modes, links and depth."""
        try:
            _remove_flat_folder(path)
        except OSError:
            command = [processes.find_program("rm") or "/bin/rm", "-rf", "--one-file-system", "--", path]
            status, output = processes.run_program(command)
            if status and not self.privileged:
                status, output = self.as_owner(lambda: processes.run_program(command))
            if status:
                raise CordonError(f"Cannot remove {path}: {output[:500]}") from None

    def id_map(self) -> ids.IdMap:
        """An ordinary user's map. It is recorded, so that a range that moved is noticed and not misread."""
        if self._id_map is None:
            current = ids.user_map()
            record = files.read_record(self.path("ids.json"))
            earlier = ids.IdMap(*(tuple(map(tuple, record[kind])) for kind in ("uids", "gids"))) if record else None
            moved = earlier and not all(map(ids.extends, current, earlier))
            if earlier and moved and (self.names("layers") or self.names("sandboxes")):
                raise CordonError(
                    f"Your subordinate IDs have changed, and the files in {self.root} depend on the earlier ones.",
                    f"Restore {_as_lines(earlier.uids)} in /etc/subuid and {_as_lines(earlier.gids)} in /etc/subgid.",
                )
            if self.exists and current != earlier:
                files.write_record(self.path("ids.json"), current._asdict())
            self._id_map = current
        return self._id_map

    def as_owner(self, function: Callable[[], Result]) -> Result:
        """Call a function in a child that owns every stored file: root, or the root of the user's namespace."""
        id_map = None if self.privileged else self.id_map()

        def enter_and_call() -> Result:
            if id_map:
                userns.enter(userns.create(*id_map))
                syscalls.prctl(syscalls.PR_SET_PDEATHSIG, signal.SIGKILL)
            return function()

        return forked.call(enter_and_call)


def _remove_flat_folder(path: str) -> None:
    """Remove a folder of files and empty folders, which is most of them, without the cost of starting rm."""
    try:
        folder = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    except FileNotFoundError:
        return
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                (os.rmdir if entry.is_dir(follow_symlinks=False) else os.unlink)(entry.name, dir_fd=folder)
    finally:
        os.close(folder)
    os.rmdir(path)


def _lock_folder(path: str) -> int | None:
    try:
        fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    except FileNotFoundError:
        return None
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.fstat(fd).st_nlink:
            return fd
    except BlockingIOError:
        pass
    os.close(fd)
    return None


def _as_lines(rows: ids.IdRows) -> str:
    return " and ".join(f"{os.geteuid()}:{start}:{size}" for _, start, size in rows[1:])
