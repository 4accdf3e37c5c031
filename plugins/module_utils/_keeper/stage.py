"""Performs a plan's steps, which assemble a sandbox's mounts on a tmpfs that only the keeper's namespace has."""

from __future__ import annotations

import fcntl
import os
import stat

from .._errors import CordonError, describe
from .._kernel import syscalls
from .._kernel.userns import PREFLIGHT_REMEDY
from . import image_files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Any folder would do that exists on every node and that the runtime, which cannot enter the store, can reach.
STAGE = "/dev/shm"
INIT = "/dev/init"  # Where a sandbox sees the node's static init.


class Stage:
    """Paths in steps are relative to the stage, which becomes the working directory."""

    def __init__(self, owner: list[int], runtime_owner: list[int], user_namespace: int) -> None:
        self._owner, self._runtime_owner, self._user_namespace = owner, runtime_owner, user_namespace
        self.warnings: list[str] = []

    def build(self, steps: list[dict[str, Any]]) -> None:
        # The node's paths are opened first, so that the stage neither hides one nor ends up inside one.
        opened = [self._open_node_paths(dict(step)) for step in steps]
        uid, gid = self._runtime_owner
        options = f"mode=755,uid={uid},gid={gid}"
        syscalls.mount("cordon", STAGE, "tmpfs", syscalls.MS_NOSUID | syscalls.MS_NODEV, options)
        os.chdir(STAGE)
        for step in opened:
            getattr(self, f"_{step.pop('do')}")(**step)

    def _open_node_paths(self, step: dict[str, Any]) -> dict[str, Any]:
        if step["do"] == "bind":
            if step.pop("create", False) and not os.path.lexists(step["source"]):
                os.makedirs(os.path.dirname(step["source"]), 0o700, exist_ok=True)
                self._folder(f"{step['source']}.new", 0o711)
                os.rename(f"{step['source']}.new", step["source"])
            handle = _open_exactly(step["source"])
            if "inode" in step and [os.fstat(handle).st_dev, os.fstat(handle).st_ino] != step.pop("inode"):
                raise CordonError(f"{step['source']} was replaced after it was checked.", "Run the task again.")
            step["tree"] = syscalls.clone_tree(handle)
            os.close(handle)
        elif step["do"] == "overlay":
            step["upper"], step["work"] = (os.open(step[name], os.O_PATH) for name in ("upper", "work"))
        return step

    def _make_parents(self, path: str) -> None:
        parent = os.path.dirname(path)
        if parent and not os.path.lexists(parent):
            self._folder(parent)

    def _folder(self, path: str, mode: int = 0o755, owner: list[int] | None = None) -> None:
        self._make_parents(path)
        if not os.path.lexists(path):
            os.mkdir(path)
        os.chown(path, *(owner or self._owner), follow_symlinks=False)
        os.chmod(path, mode)

    def _file(self, path: str, content: str = "", mode: int = 0o644) -> None:
        self._make_parents(path)
        if os.path.islink(path):  # To the image's file of this name.
            os.unlink(path)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NOFOLLOW, mode), "wb") as stream:
            stream.write(os.fsencode(content))
        os.chown(path, *self._owner)

    def _symlink(self, path: str, target: str) -> None:
        self._make_parents(path)
        os.symlink(target, path)
        os.chown(path, *self._owner, follow_symlinks=False)

    def _place(self, path: str, is_folder: bool) -> None:
        """Make something to mount on, unless it is there or a link leads elsewhere."""
        if not os.path.lexists(path) and os.path.realpath(path) == os.path.abspath(path):
            self._folder(path) if is_folder else self._file(path)

    def _tmpfs(self, path: str, size: int = 0) -> None:
        self._folder(path)
        options = "mode=755,uid={},gid={}".format(*self._owner) + (f",size={size}" if size else "")
        syscalls.mount("tmpfs", path, "tmpfs", syscalls.MS_NOSUID | syscalls.MS_NODEV, options)

    def _bind(
        self,
        source: str,
        tree: int,
        path: str,
        attributes: int,
        idmap: str = "",
        mountpoint: str = "",
        hide: list[str] | None = None,
    ) -> None:
        """Attach a tree. The sandbox's own user namespace lies below ours, so it cannot undo the attributes."""
        if idmap:
            try:
                syscalls.restrict_tree(tree, syscalls.MOUNT_ATTR_IDMAP, self._user_namespace)
            except OSError as error:
                cause = f"The filesystem of {source} does not support idmapped mounts ({error.strerror})."
                if idmap == "required":
                    raise CordonError(cause, PREFLIGHT_REMEDY) from error
                self.warnings.append(f"{cause} Inside, its files belong to nobody and grant only what others get.")
        syscalls.restrict_tree(tree, attributes)
        is_folder = stat.S_ISDIR(os.fstat(tree).st_mode)
        for place in filter(None, (path, mountpoint)):
            self._place(place, is_folder)
        syscalls.attach_tree(tree, path)
        for hidden in hide or []:
            handle = syscalls.openat2(tree, hidden, os.O_PATH, syscalls.RESOLVE_NO_SYMLINKS | syscalls.RESOLVE_BENEATH)
            flags = syscalls.MS_RDONLY | syscalls.MS_NOSUID | syscalls.MS_NODEV
            syscalls.mount("hidden", f"/proc/self/fd/{handle}", "tmpfs", flags, "mode=0")
            os.close(handle)
        os.close(tree)

    def _overlay(self, path: str, lowers: list[str], upper: int, work: int, volatile: bool) -> None:
        self._folder(path)
        if not os.listdir(f"/proc/self/fd/{upper}"):  # The upper folder gives the root its owner and mode.
            os.chown(f"/proc/self/fd/{upper}", *self._owner)
            os.chmod(f"/proc/self/fd/{upper}", 0o755)
        marker = f"/proc/self/fd/{work}/work/incompat"
        if volatile and os.path.isdir(marker):  # Left by the attempt of another runtime, which ran nothing.
            import shutil

            shutil.rmtree(marker)
        options = f"userxattr,lowerdir={':'.join(lowers)},upperdir=/proc/self/fd/{upper},workdir=/proc/self/fd/{work}"
        try:
            syscalls.mount("overlay", path, "overlay", syscalls.MS_NODEV, options + (",volatile" if volatile else ""))
        except OSError as error:
            raise CordonError(f"Cannot mount the sandbox's overlay: {error.strerror}.", PREFLIGHT_REMEDY) from error
        os.close(upper)
        os.close(work)

    def _restrict(self, path: str, attributes: int) -> None:
        handle = os.open(path, os.O_PATH)
        syscalls.restrict_tree(handle, attributes)
        os.close(handle)

    def _alias(self, source: str, path: str, attributes: int) -> None:
        """Attach a part of the stage again, so that the keeper can write what the sandbox can only read."""
        handle = os.open(source, os.O_PATH)
        self._bind(source, syscalls.clone_tree(handle), path, attributes)
        os.close(handle)

    def _bind_from_image(self, image: str, source: str, path: str, attributes: int, mountpoint: str) -> None:
        """Attach a part of an image, or an empty folder if it has no such part."""
        root = os.open(image, os.O_PATH)
        handle = image_files.open_path(root, source)
        os.close(root)
        if handle is None:
            self._folder(path)
            handle = os.open(path, os.O_PATH)
        self._bind(source, syscalls.clone_tree(handle), path, attributes, mountpoint=mountpoint)
        os.close(handle)

    def _link_entries(self, tree: str, folder: str, path: str, target: str, only: list[str] | None = None) -> None:
        """Link to each entry of a folder in an untrusted tree, or to those whose names start as given."""
        root = os.open(tree, os.O_PATH)
        handle = image_files.open_path(root, folder)
        os.close(root)
        if handle is None:
            return
        names = os.listdir(f"/proc/self/fd/{handle}") if stat.S_ISDIR(os.fstat(handle).st_mode) else []
        os.close(handle)
        for name in names:
            if name.startswith(tuple(only or [""])) and not os.path.lexists(f"{path}/{name}"):
                self._symlink(f"{path}/{name}", f"{target}/{name}")

    def _hold_reference(self, tree: str) -> None:
        """Take a read lock on a tree's .ref file, if it has one, for as long as the keeper lives."""
        root = os.open(tree, os.O_PATH)
        fd = image_files.open_file(root, ".ref")
        os.close(root)
        try:
            if fd is not None:
                fcntl.lockf(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            raise CordonError("A .ref file of this sandbox is locked for writing.", "Try again later.") from error


def _open_exactly(path: str) -> int:
    """Open a path that was already resolved. A link that has appeared in it since is an error."""
    try:
        return syscalls.openat2(syscalls.AT_FDCWD, path, os.O_PATH, syscalls.RESOLVE_NO_SYMLINKS)
    except OSError as error:
        raise CordonError(f"Cannot open a path to mount: {describe(error)}") from error
