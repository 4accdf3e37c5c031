"""Checks of the state directory and the filesystem under it."""

from __future__ import annotations

import ctypes
import errno
import os
import shutil
import tempfile
from contextlib import contextmanager, suppress
from typing import Iterator

from ..._errors import CordonError, describe
from ..._kernel import forked, syscalls, userns
from ..._store.store import Store
from . import finding, kernel, mounts
from .finding import Finding, Survey, command, fail, ok, skip, warn

_MIB = 1 << 20
_TOO_LITTLE, _LITTLE, _TOO_FEW_INODES = 64 * _MIB, 1024 * _MIB, 1000
_GOOD_FILESYSTEMS = ("ext4", "xfs", "btrfs")
_D_TYPE_OFFSET = 18  # In struct dirent64.
# A ban left in place would keep modules-load.d, too, from loading the module at the next boot.
_LOAD_OVERLAY = (
    r"find /etc/modprobe.d -name '*.conf' -exec sed -Ei 's/^\s*(blacklist|install)\s+overlay(\s|$)/#&/' {} + ; "
    "modprobe overlay && echo overlay >/etc/modules-load.d/cordon.conf"
)


def _nearest_existing(path: str) -> str:
    while not os.path.exists(path):
        path = os.path.dirname(path)
    return path


def _make_own(survey: Survey, folder: str) -> str:
    return command("install", "-d", "-m", "700", "-o", survey.user, "-g", survey.account.pw_gid, folder)


def _move_elsewhere(survey: Survey, other_filesystem: bool = True) -> str:
    device = os.stat(_nearest_existing(survey.state_dir)).st_dev
    parents = [
        parent
        for parent in filter(os.path.isdir, ("/var/lib", "/srv", "/opt", "/home"))
        if mounts.holding(parent).kind in _GOOD_FILESYSTEMS
        and not (other_filesystem and os.stat(parent).st_dev == device)
    ]
    if not parents:
        return f"{_make_own(survey, survey.state_dir)}  # after you mount an ext4, XFS or Btrfs volume there"
    folder = f"{parents[0]}/cordon-{survey.account.pw_uid}"
    return f"{_make_own(survey, folder)}  # and set state_dir, or CORDON_STATE_DIR, to {folder}"


def state_dir(survey: Survey) -> Finding:
    nearest = _nearest_existing(survey.state_dir)
    try:
        store = Store(survey.state_dir)
    except (CordonError, OSError) as error:
        # It may be someone else's store, so the fix never takes it over.
        cause = error.cause if isinstance(error, CordonError) else describe(error)
        return fail(cause, _move_elsewhere(survey, other_filesystem=False))
    if "ro" in mounts.holding(nearest).options:
        return fail(f"{survey.state_dir} is on a read-only filesystem.", _move_elsewhere(survey))
    if not os.access(nearest, os.W_OK | os.X_OK):
        return fail(f"{survey.user} may not write to {nearest}.", _make_own(survey, survey.state_dir))
    if not store.exists and nearest == survey.state_dir:
        foreign = [name for name in os.listdir(nearest) if name[0] != "." and name != "lost+found"]
        if foreign and not os.path.isdir(store.path("layers")):
            detail = f"{nearest} is not a store, and it already holds {min(foreign)!r}."
            return fail(detail, _move_elsewhere(survey, other_filesystem=False))
    return ok(f"{survey.state_dir} {'is' if store.exists else 'can become'} {survey.user}'s store.")


def space(survey: Survey) -> Finding:
    nearest = _nearest_existing(survey.state_dir)
    usage = os.statvfs(nearest)
    free = usage.f_bavail * usage.f_frsize
    where = f"on {mounts.holding(nearest).point}, which holds the store"
    if usage.f_files and usage.f_favail < _TOO_FEW_INODES:
        return fail(f"Fewer than {_TOO_FEW_INODES} inodes are free {where}.", _move_elsewhere(survey))
    if free < _TOO_LITTLE:
        return fail(f"Less than {_TOO_LITTLE // _MIB} MiB is free {where}.", _move_elsewhere(survey))
    if free < _LITTLE:
        return warn(f"Less than 1 GiB is free {where}.", _move_elsewhere(survey))
    return ok(f"{free / 1024 / _MIB:.1f} GiB is free {where}.")


@contextmanager
def _trial_folder(survey: Survey) -> Iterator[str]:
    """A folder on the store's own filesystem, with the parts of an overlay in it."""
    folder = tempfile.mkdtemp(prefix=".cordon-trial-", dir=_nearest_existing(survey.state_dir))
    try:
        for name in ("lower", "lower/folder", "upper", "work", "merged"):
            os.mkdir(os.path.join(folder, name))
        yield folder
    finally:
        with suppress(FileNotFoundError):
            os.chmod(os.path.join(folder, "work", "work"), 0o700)  # The kernel makes it with no permissions.
        shutil.rmtree(folder)


def overlayfs(survey: Survey) -> Finding:
    mount = mounts.holding(survey.state_dir)
    where = f"{survey.state_dir} (on {mount.kind})"
    try:
        with _trial_folder(survey) as folder:
            # Overlayfs mounts even so, with only a line in the kernel's log, and then shows deleted files.
            if not _reports_file_types(os.path.join(folder, "lower")):
                detail = f"{where} cannot hold an overlay: it lacks d_type, as XFS made with ftype=0 does."
                return fail(detail, _move_elsewhere(survey))
            problem = forked.call(lambda: _try_overlay(folder))
    except (CordonError, OSError) as error:
        problem = (0, error.cause if isinstance(error, CordonError) else describe(error))
    if problem and problem[0] == errno.ENODEV:
        return fail("The kernel's overlay module is not loaded. The fix lifts any ban on it.", _LOAD_OVERLAY)
    if problem:
        return fail(f"{where} cannot hold an overlay: {problem[1]}", _move_elsewhere(survey))
    if "noexec" in mount.options:
        fix = command("mount", "-o", "remount,bind,exec", mount.point) + "  # and change /etc/fstab to match"
        return warn(f"{mount.point} is mounted noexec, so the programs in the store's bin cannot run.", fix)
    return ok(f"An overlay works in {where}.")


def _try_overlay(folder: str) -> tuple[int, str] | None:
    os.chdir(folder)
    id_map = kernel.trial_map()
    try:
        for name in (".", "lower", "lower/folder", "upper", "work", "merged"):
            os.chown(name, id_map.uids[0][1], id_map.gids[0][1])
        kernel.enter_trial_namespace()
        syscalls.unshare(syscalls.CLONE_NEWNS)
        syscalls.mount("overlay", "merged", "overlay", 0, "lowerdir=lower,upperdir=upper,workdir=work,userxattr")
        # Replacing a lower folder takes a whiteout, and then an extended attribute.
        os.rmdir("merged/folder")
        os.mkdir("merged/folder")
    except OSError as error:
        return error.errno or 0, f"{error.strerror}."
    return None


def _reports_file_types(folder: str) -> bool:
    libc = ctypes.CDLL(None)
    read_entry = libc.readdir64 if hasattr(libc, "readdir64") else libc.readdir
    libc.opendir.restype = read_entry.restype = ctypes.c_void_p
    stream = ctypes.c_void_p(libc.opendir(os.fsencode(folder)))
    if not stream:
        raise CordonError(f"Cannot list {folder}.")
    try:
        return all(ctypes.c_ubyte.from_address(at + _D_TYPE_OFFSET) for at in iter(lambda: read_entry(stream), None))
    finally:
        libc.closedir(stream)


def idmapped_mounts(survey: Survey) -> Finding:
    if not survey.is_root:
        return skip("Only root's sandboxes use idmapped mounts.")
    _, kind, options = mounts.holding(survey.state_dir)
    try:
        with _trial_folder(survey) as folder:
            forked.call(lambda: _try_idmapped_layer(folder))
    except CordonError as error:
        if "idmapped" in options:
            detail = f"{survey.state_dir} is on a mount that is idmapped already, which the kernel cannot map again."
            return fail(detail, _move_elsewhere(survey, other_filesystem=False))
        fix = finding.upgrade_kernel() if kind in _GOOD_FILESYSTEMS else _move_elsewhere(survey)
        return fail(f"An idmapped overlay layer does not work in {survey.state_dir} (on {kind}). {error.cause}", fix)
    return ok(f"Idmapped overlay layers work on {kind}.")


def _try_idmapped_layer(folder: str) -> None:
    id_map = kernel.trial_map()
    namespace = userns.create(*id_map)
    syscalls.unshare(syscalls.CLONE_NEWNS)
    syscalls.mount(None, "/", None, syscalls.MS_REC | syscalls.MS_PRIVATE)
    os.chdir(folder)
    layer = syscalls.clone_tree(os.open("lower", os.O_PATH))
    syscalls.restrict_tree(layer, syscalls.MOUNT_ATTR_IDMAP, namespace)
    syscalls.attach_tree(layer, "lower")
    syscalls.mount("overlay", "merged", "overlay", 0, "lowerdir=lower:upper")
    if os.stat("merged/folder").st_uid != id_map.uids[0][1]:
        raise CordonError("The overlay ignores the layer's ID map.")
