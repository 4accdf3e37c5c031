"""Performs a plan's steps, which assemble a sandbox's mounts on a tmpfs that only the keeper's namespace has."""

from __future__ import annotations

import fcntl
import os
import stat

from .._errors import CordonError, describe
from .._kernel import syscalls
from .._kernel.userns import PREFLIGHT_REMEDY
from . import image_files
from .pipes import close_all

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from . import shapes

# Any folder would do that exists on every node and that the runtime, which cannot enter the store, can reach.
STAGE = "/dev/shm"
# Where a sandbox sees the node's static init. If it were called "init", Ansible would take it for systemd.
INIT = "/dev/catatonit"
_READ_ONLY = syscalls.MOUNT_ATTR_RDONLY | syscalls.MOUNT_ATTR_NOSUID | syscalls.MOUNT_ATTR_NODEV


class Stage:
    """Paths in steps are relative to the stage, which becomes the working directory. shapes.py describes the steps."""

    def __init__(self, owner: shapes.Owner, runtime_owner: shapes.Owner, user_namespace: int) -> None:
        self._owner, self._runtime_owner, self._user_namespace = owner, runtime_owner, user_namespace
        self._from_node: dict[str, list[int]] = {}  # By the path of the step that they are for.
        self.warnings: list[str] = []

    def build(self, steps: list[shapes.Step]) -> None:
        performers: dict[str, Callable[[Any], None]] = {
            "folder": self._folder,
            "file": self._file,
            "symlink": self._symlink,
            "mount_point": self._mount_point,
            "tmpfs": self._tmpfs,
            "bind": self._bind,
            "disk": lambda _: None,
            "overlay": self._overlay,
            "clone": self._clone,
            "restrict": self._restrict,
            "read_only_view": self._read_only_view,
            "bind_from_image": self._bind_from_image,
            "link_entries": self._link_entries,
            "hold_reference": self._hold_reference,
        }
        # The node's paths are opened first, so that the stage neither hides one nor ends up inside one.
        for step in steps:
            if step["do"] == "disk":
                _mount_disk(step)
            elif step["do"] == "bind":
                self._from_node[step["path"]] = [self._open_source(step)]
            elif step["do"] == "overlay":
                self._from_node[step["path"]] = [os.open(each, os.O_PATH) for each in (step["upper"], step["work"])]
        options = "mode=755,uid={},gid={}".format(*self._runtime_owner)
        syscalls.mount("cordon", STAGE, "tmpfs", syscalls.MS_NOSUID | syscalls.MS_NODEV, options)
        os.chdir(STAGE)
        for step in steps:
            performers[step["do"]](step)

    def _open_source(self, step: shapes.Bind) -> int:
        source = step["source"]
        if step["create"] and not os.path.lexists(source):
            os.makedirs(os.path.dirname(source), 0o700, exist_ok=True)
            self._make_folder(f"{source}.new", 0o711)
            os.rename(f"{source}.new", source)
        handle = _open_exactly(source)
        if step["inode"] and [os.fstat(handle).st_dev, os.fstat(handle).st_ino] != step["inode"]:
            raise CordonError(f"{source} was replaced after it was checked.", "Run the task again.")
        return _detached_copy(handle)

    def _make_parents(self, path: str) -> None:
        parent = os.path.dirname(path)
        if parent and not os.path.lexists(parent):
            self._make_folder(parent)

    def _make_folder(self, path: str, mode: int = 0o755, owner: shapes.Owner | None = None) -> None:
        self._make_parents(path)
        if not os.path.lexists(path):
            os.mkdir(path)
        os.chown(path, *(owner or self._owner), follow_symlinks=False)
        os.chmod(path, mode)

    def _make_file(self, path: str, content: str = "", mode: int = 0o644) -> None:
        self._make_parents(path)
        if os.path.islink(path):  # To the image's file of this name.
            os.unlink(path)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NOFOLLOW, mode), "wb") as stream:
            stream.write(os.fsencode(content))
        os.chown(path, *self._owner)

    def _make_link(self, path: str, target: str) -> None:
        self._make_parents(path)
        os.symlink(target, path)
        os.chown(path, *self._owner, follow_symlinks=False)

    def _make_place(self, path: str, is_folder: bool) -> None:
        if not os.path.lexists(path) and os.path.realpath(path) == os.path.abspath(path):
            self._make_folder(path) if is_folder else self._make_file(path)

    def _attach(self, tree: int, path: str, attributes: int, mount_point: str = "") -> None:
        """The sandbox's own user namespace lies below ours, so it cannot undo the attributes."""
        is_folder = stat.S_ISDIR(os.fstat(tree).st_mode)
        for place in filter(None, (path, mount_point)):
            self._make_place(place, is_folder)
        try:
            syscalls.restrict_tree(tree, attributes)
            syscalls.attach_tree(tree, path)
        except OSError as error:
            raise CordonError(describe(error), kind="bind_mount") from error

    def _folder(self, step: shapes.Folder) -> None:
        self._make_folder(step["path"], step["mode"], step["owner"])

    def _file(self, step: shapes.File) -> None:
        self._make_file(step["path"], step["content"], step["mode"])

    def _symlink(self, step: shapes.Symlink) -> None:
        self._make_link(step["path"], step["target"])

    def _mount_point(self, step: shapes.MountPoint) -> None:
        self._make_place(step["path"], is_folder=True)

    def _tmpfs(self, step: shapes.Tmpfs) -> None:
        self._make_folder(step["path"])
        options = "mode=755,uid={},gid={}".format(*self._owner) + (f",size={step['size']}" if step["size"] else "")
        syscalls.mount("tmpfs", step["path"], "tmpfs", syscalls.MS_NOSUID | syscalls.MS_NODEV, options)

    def _bind(self, step: shapes.Bind) -> None:
        (tree,) = self._from_node.pop(step["path"])
        if step["idmap"]:
            try:
                syscalls.restrict_tree(tree, syscalls.MOUNT_ATTR_IDMAP, self._user_namespace)
            except OSError as error:
                cause = f"The filesystem of {step['source']} does not support idmapped mounts ({error.strerror})."
                if step["idmap"] == "required":
                    raise CordonError(cause, PREFLIGHT_REMEDY) from error
                self.warnings.append(f"{cause} Inside, its files belong to nobody and grant only what others get.")
        self._attach(tree, step["path"], step["attributes"], step["mount_point"])
        for hidden in step["hide"]:
            handle = syscalls.openat2(tree, hidden, os.O_PATH, syscalls.RESOLVE_NO_SYMLINKS | syscalls.RESOLVE_BENEATH)
            flags = syscalls.MS_RDONLY | syscalls.MS_NOSUID | syscalls.MS_NODEV
            syscalls.mount("hidden", f"/proc/self/fd/{handle}", "tmpfs", flags, "mode=0")
            os.close(handle)
        os.close(tree)

    def _overlay(self, step: shapes.Overlay) -> None:
        handles = self._from_node.pop(step["path"])
        upper, work = (f"/proc/self/fd/{each}" for each in handles)
        self._make_folder(step["path"])
        if not os.listdir(upper):  # The upper folder gives the root its owner and mode.
            os.chown(upper, *self._owner)
            os.chmod(upper, 0o755)
        marker = f"{work}/work/incompat"
        if step["volatile"] and os.path.isdir(marker):  # Left by the attempt of another runtime, which ran nothing.
            import shutil

            shutil.rmtree(marker)
        options = f"userxattr,lowerdir={':'.join(step['lowers'])},upperdir={upper},workdir={work}"
        try:
            syscalls.mount(
                "overlay",
                step["path"],
                "overlay",
                syscalls.MS_NODEV,
                options + (",volatile" if step["volatile"] else ""),
            )
        except OSError as error:
            cause = f"Cannot mount the sandbox's overlay: {error.strerror}."
            raise CordonError(cause, PREFLIGHT_REMEDY, "overlay_mount") from error
        close_all(handles)

    def _clone(self, step: shapes.Clone) -> None:
        from . import clone

        self.warnings += clone.assemble(step, self._owner, self._user_namespace)

    def _restrict(self, step: shapes.Restrict) -> None:
        handle = os.open(step["path"], os.O_PATH)
        syscalls.restrict_tree(handle, step["attributes"])
        os.close(handle)

    def _read_only_view(self, step: shapes.ReadOnlyView) -> None:
        tree = _detached_copy(os.open(step["source"], os.O_PATH))
        self._attach(tree, step["path"], _READ_ONLY)
        os.close(tree)

    def _bind_from_image(self, step: shapes.BindFromImage) -> None:
        handle = _open_in(step["image"], step["source"], image_files.open_path)
        if handle is None:
            self._make_folder(step["path"])
            handle = os.open(step["path"], os.O_PATH)
        tree = _detached_copy(handle)
        self._attach(tree, step["path"], step["attributes"], step["mount_point"])
        os.close(tree)

    def _link_entries(self, step: shapes.LinkEntries) -> None:
        handle = _open_in(step["tree"], "etc", image_files.open_path)
        if handle is None:
            return
        names = os.listdir(f"/proc/self/fd/{handle}") if stat.S_ISDIR(os.fstat(handle).st_mode) else []
        os.close(handle)
        for name in names:
            if name.startswith(tuple(step["prefixes"])) and not os.path.lexists(f"{step['path']}/{name}"):
                self._make_link(f"{step['path']}/{name}", f"{step['target']}/{name}")

    def _hold_reference(self, step: shapes.HoldReference) -> None:
        fd = _open_in(step["path"], ".ref", image_files.open_file)
        try:
            if fd is not None:
                fcntl.lockf(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            raise CordonError("A .ref file of this sandbox is locked for writing.", "Try again later.") from error


def _mount_disk(step: shapes.Disk) -> None:
    from . import disk

    mounted = disk.mount_memory(step["folder"], step["memory"]) if step["memory"] else disk.mount_image(step["folder"])
    for name in ("upper", "work"):
        os.makedirs(f"{mounted}/{name}", 0o700, exist_ok=True)


def _open_in(tree: str, path: str, opener: Callable[[int, str], int | None]) -> int | None:
    root = os.open(tree, os.O_PATH)
    try:
        return opener(root, path)
    finally:
        os.close(root)


def _detached_copy(handle: int) -> int:
    """Trade an open path for a detached copy of the mounts at and below it."""
    try:
        return syscalls.clone_tree(handle)
    except OSError as error:
        raise CordonError(describe(error), kind="bind_mount") from error
    finally:
        os.close(handle)


def _open_exactly(path: str) -> int:
    """Open a path that was already resolved. A link that has appeared in it since is an error."""
    try:
        return syscalls.openat2(syscalls.AT_FDCWD, path, os.O_PATH, syscalls.RESOLVE_NO_SYMLINKS)
    except OSError as error:
        raise CordonError(f"Cannot open a path to mount: {describe(error)}", kind="bind_mount") from error
