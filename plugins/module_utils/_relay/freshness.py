"""Whether the warm Python is still what a new one would be. This runs inside the sandbox.

A process inherits some things at its start, and Python and the C library work others out once and keep them. Nothing
here renews any of that. If a source of it has changed, the warm Python leaves, and a new one takes its place.
"""

from __future__ import annotations

import os
import resource
import site
import stat
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterable

_READ_ONCE = """
    /etc/ld.so.cache /etc/ld.so.preload /etc/nsswitch.conf
    /etc/localtime /usr/share/zoneinfo /usr/lib/locale /usr/lib/locale/locale-archive
    /etc/ssl/openssl.cnf /etc/pki/tls/openssl.cnf /etc/crypto-policies/back-ends
    /etc/os-release /usr/lib/os-release
"""
_PINGS = ("/usr/bin/ping", "/bin/ping")  # The keeper starts processes differently once one is installed.
_LIMITS = sorted({getattr(resource, name) for name in dir(resource) if name.startswith("RLIMIT_")})


class Freshness:
    def __init__(self, workdir: str) -> None:
        """`workdir` is where the runtime starts a process, if the keeper tells. It may lead through a link."""
        self._workdirs = [each for each in {workdir, _or_none(os.getcwd)} if each]
        self._process = _process(self._workdirs)
        self._files: dict[str, object] = {}
        self._note(_read_at_start())

    def note_imports(self) -> None:
        """Call this after importing anything that the forks will inherit."""
        files = [getattr(each, "__dict__", {}).get("__file__") for each in list(sys.modules.values())]
        self._note(each for each in files if isinstance(each, str))

    def _note(self, paths: Iterable[str]) -> None:
        self._files.update({path: _stamp(path) for path in paths if path not in self._files})

    def holds_for_commands(self) -> bool:
        return _process(self._workdirs) == self._process

    def holds_for_modules(self) -> bool:
        return all(_stamp(path) == stamp for path, stamp in self._files.items())


def _process(workdirs: list[str]) -> list[object]:
    """The names that `platform` keeps, and what another process can change from outside, as `renice --user` does."""
    return [
        os.uname(),
        [_or_none(_identity, each) for each in workdirs],
        _or_none(_scheduling),
        _or_none(os.sched_getaffinity, 0),
        [_or_none(resource.getrlimit, each) for each in _LIMITS],
        [_or_none(_content, f"/proc/self/{name}") for name in ("cgroup", "oom_score_adj")],
        [_stamp(each) for each in _PINGS],
    ]


def _scheduling() -> list[bytes]:
    """Its niceness and its policy. The calls for those would show among every task's denied and learned ones."""
    fields = _content("/proc/self/stat").rpartition(b")")[2].split()
    return fields[16:17] + fields[38:39]


def _read_at_start() -> list[str]:
    """The interpreter and whatever could take its place, its search path, and its start-up files."""
    folders = [*filter(None, sys.path), *site.getsitepackages(), site.getusersitepackages()]
    path_files = [
        f"{folder}/{name}" for folder in folders for name in _or_none(os.listdir, folder) or () if name.endswith(".pth")
    ]
    # Python leaves out those that do not exist yet.
    named_there = [
        os.path.join(os.path.dirname(path), line.rstrip())
        for path in path_files
        for line in os.fsdecode(_or_none(_content, path) or b"").splitlines()
        if line.strip() and not line.startswith(("#", "import ", "import\t"))
    ]
    rivals = [f"{folder}/python3" for folder in os.get_exec_path()]
    own_folder = os.path.dirname(sys.executable)
    settings = [f"{folder}/pyvenv.cfg" for folder in (own_folder, os.path.dirname(own_folder))]
    return [sys.executable, *rivals, *settings, *folders, *path_files, *named_there, *_READ_ONCE.split()]


def _stamp(path: str) -> object:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    # An overlay changes a folder's ctime when anything below it is first written.
    changed = status.st_mtime_ns if stat.S_ISDIR(status.st_mode) else status.st_ctime_ns
    return status.st_ino, changed, status.st_mode, status.st_size


def _identity(folder: str) -> object:
    status = os.stat(folder)
    return status.st_dev, status.st_ino, status.st_mode, status.st_uid, status.st_gid


def _content(path: str) -> bytes:
    with open(path, "rb", 0) as stream:
        return stream.read()


def _or_none(function: Callable[..., Any], *arguments: object) -> Any:
    """A seccomp policy may deny any call, and gVisor lacks some."""
    try:
        return function(*arguments)
    except (OSError, ValueError):
        return None
