"""A system sandbox's own copies of files in /proc/sys. They are plain files on the stage, and bind nothing."""

from __future__ import annotations

import os
import struct

from .._errors import CordonError
from .._kernel import forked, syscalls
from . import image_files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from . import shapes

_COPIES = "sysctls"
_BOOT_ID = "kernel/random/boot_id"
_NAMES = ("kernel/hostname", "kernel/domainname")  # The sandbox's own, although it cannot set them here.
# The kernel lets a user namespace inside mount /proc only while there is one that nothing covers a part of.
_UNCOVERED = "/dev/.proc"
_LOCKED = syscalls.MS_NOSUID | syscalls.MS_NODEV | syscalls.MS_NOEXEC
_MAX_VALUE = 4096
_EVENT = struct.Struct("iIII")


class Sysctls:
    """The copies for one boot. `written` has the value of each that the sandbox has written."""

    def __init__(self, wanted: shapes.Sysctls, owner: shapes.Owner) -> None:
        self._wanted, self._owner = wanted, owner
        self._keys = [*wanted["files"], *(key for folder in wanted["folders"] for key in _keys_in(folder))]
        self._figures = {key for key in self._keys if _is_figure(key)}
        self._watched: dict[int, str] = {}
        self.events = syscalls.inotify_init() if wanted["folders"] else None
        self.written: dict[str, str] = {}

    def cover(self, pid: int) -> None:
        """Mount them in a sandbox whose code has not run yet. Runtimes refuse to mount anything there."""
        self._copy()
        try:
            forked.call(lambda: self._cover_from_inside(pid))
        except CordonError as error:
            raise CordonError(f"Cannot give the sandbox its own copies of files in /proc/sys. {error}") from None

    def _copy(self) -> None:
        os.makedirs(_COPIES, exist_ok=True)
        syscalls.mount("sysctls", _COPIES, "tmpfs", _LOCKED, "size=8m")
        values = {**{key: _read(key) for key in self._keys}, _BOOT_ID: _read("kernel/random/uuid")}
        for key, value in values.items():
            os.makedirs(os.path.dirname(f"{_COPIES}/{key}"), exist_ok=True)
            with open(f"{_COPIES}/{key}", "wb") as stream:
                stream.write(value)
                os.fchown(stream.fileno(), *self._owner)
        if "fs" in self._wanted["folders"]:
            os.makedirs(f"{_COPIES}/fs/binfmt_misc", exist_ok=True)
        if self.events is not None:
            for folder in {os.path.dirname(key) for key in values}:
                self._watched[syscalls.watch_writes(self.events, f"{_COPIES}/{folder}")] = folder
        usage = os.statvfs(_COPIES)  # With no inode to spare, a misspelt key is an error, as it is in /proc.
        syscalls.mount(None, _COPIES, None, syscalls.MS_REMOUNT, f"nr_inodes={usage.f_files - usage.f_ffree}")

    def _cover_from_inside(self, pid: int) -> None:
        """What /proc/sys shows and allows depends on the namespaces of whoever looks."""
        covers = {
            path: _clone(f"{_COPIES}/{path}") for path in (*self._wanted["folders"], *self._wanted["files"], _BOOT_ID)
        }
        theirs = [f"/proc/{pid}/ns/{name}" for name in ("net", "ipc", "pid", "mnt", "user")]
        others = [each for each in theirs if not os.path.samefile(each, f"/proc/self/ns/{os.path.basename(each)}")]
        for fd in [os.open(each, os.O_RDONLY) for each in others]:
            syscalls.setns(fd, 0)
        os.setresgid(0, 0, 0)
        os.setresuid(0, 0, 0)
        forked.call(lambda: self._attach(covers))  # Only a child enters the PID namespace.

    def _attach(self, covers: dict[str, int]) -> None:
        os.mkdir(_UNCOVERED)
        syscalls.mount("proc", _UNCOVERED, "proc", _LOCKED)
        real = {key: _clone(f"/proc/sys/{key}") for key in self._keys if key not in covers and self._stays_real(key)}
        for path, tree in (*covers.items(), *real.items()):
            if os.path.exists(f"/proc/sys/{path}"):  # Some kernels show a key only in the machine's first network.
                syscalls.attach_tree(tree, f"/proc/sys/{path}")

    def _stays_real(self, key: str) -> bool:
        """Whether the key is the sandbox's own already, or a figure that only the kernel sets."""
        path = f"/proc/sys/{key}"
        return os.access(path, os.F_OK if key in _NAMES or key in self._figures else os.W_OK)

    def notice_writes(self) -> bool:
        """Return whether `written` has changed."""
        assert self.events is not None
        data, earlier = os.read(self.events, 65536), dict(self.written)
        while data:
            watch, _, _, length = _EVENT.unpack_from(data)
            name, data = data[_EVENT.size : _EVENT.size + length].rstrip(b"\0"), data[_EVENT.size + length :]
            if (key := f"{self._watched.get(watch)}/{os.fsdecode(name)}") in self._keys:
                self.written[key.replace("/", ".")] = _first_line(key)
        return self.written != earlier

    def close(self) -> None:
        if self.events is not None:
            os.close(self.events)
        syscalls.unmount(_COPIES)


def _keys_in(folder: str) -> list[str]:
    found = (f"{parent}/{name}" for parent, _, names in os.walk(f"/proc/sys/{folder}") for name in names)
    return [path[len("/proc/sys/") :] for path in found if "/binfmt_misc/" not in path]


def _is_figure(key: str) -> bool:
    """Those under net are read-only wherever the network is not the machine's first."""
    return not key.startswith("net/") and not os.stat(f"/proc/sys/{key}").st_mode & 0o200


def _read(key: str) -> bytes:
    try:
        with open(f"/proc/sys/{key}", "rb") as stream:
            return stream.read(_MAX_VALUE)
    except OSError:  # It is only for writing, or only for the node's root.
        return b"0\n"


def _clone(path: str) -> int:
    return syscalls.clone_tree(os.open(path, os.O_PATH))


def _first_line(key: str) -> str:
    """systemd writes without truncating, which leaves the end of a longer value behind. This cuts that off."""
    copies = os.open(_COPIES, os.O_PATH)
    fd = image_files.open_file(copies, key)
    os.close(copies)
    if fd is None:
        return ""
    try:
        line, newline, rest = os.read(fd, _MAX_VALUE).partition(b"\n")
        if rest:
            os.truncate(f"/proc/self/fd/{fd}", len(line + newline))
    except OSError:
        return ""
    finally:
        os.close(fd)
    return line.decode(errors="replace")
