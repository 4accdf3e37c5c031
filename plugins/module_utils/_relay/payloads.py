"""What the warm Python keeps from Ansible's payloads. This runs inside the sandbox.

A payload is a zip of a module and its utilities, which its wrapper puts first on sys.path. When the wrapper first
imports `ansible`, and so before any task's code has run, a child hands a payload that has new files to the parent.
The parent compiles them, and imports module_utils.basic once. Later children use that work wherever their own
payload has the same files.
"""

from __future__ import annotations

import _imp
import copy
import fcntl
import os
import pathlib
import sys
import warnings
import zipfile
import zipimport
from importlib.machinery import ModuleSpec

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType, ModuleType
    from typing import Any

_MAX_SOURCE_BYTES = 16 * 1024 * 1024
_UNPLACED = "<payload>"
_compile: Any = getattr(zipimport, "_compile_source", None)


class Payloads:
    def __init__(self) -> None:
        self._code: dict[bytes, CodeType] = {}
        self._seen: set[tuple[str, int, int]] = set()
        self._imported: _Imported | None = None
        self._inbox = -1
        self._placed: dict[str, CodeType] = {}
        self._usable = bool(_compile) and _can_seal()
        if self._usable:
            zipimport._compile_source = self._compile_source  # type: ignore[attr-defined]

    def expect(self) -> None:
        """In the parent, before it forks for a module."""
        if self._usable:
            self._inbox = os.memfd_create("payload", os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING)

    def prepare(self) -> None:
        """In the child, while it waits for its module."""
        if self._usable:
            sys.meta_path.insert(0, self)
        if self._imported and self._imported.members:
            self._imported.rehearse()

    def learn(self) -> None:
        """In the parent, after the module. The child sealed the inbox, so the task could not write to it."""
        if not self._usable:
            return
        try:
            if os.fstat(self._inbox).st_size and fcntl.fcntl(self._inbox, fcntl.F_GET_SEALS):
                path = f"/proc/self/fd/{self._inbox}"
                self._compile_all(path)
                if self._imported is None:
                    self._placed = {}
                    self._imported = _Imported(path, self._placed)
        finally:
            os.close(self._inbox)

    def _compile_all(self, path: str) -> None:
        with zipfile.ZipFile(path) as payload:
            for member in _members(payload) - self._seen:
                self._seen.add(member)
                if sum(map(len, self._code)) + member[2] > _MAX_SOURCE_BYTES:
                    continue
                source = payload.read(member[0])
                with warnings.catch_warnings():
                    warnings.simplefilter("error")  # Code that warns when it is compiled must do so in every task.
                    try:
                        self._code[source] = _compile(_UNPLACED, source, *[None] * (_compile.__code__.co_argcount - 2))
                    except (SyntaxError, ValueError, Warning):
                        continue

    def _compile_source(self, path: str, source: bytes, *rest: Any) -> CodeType:
        """Stands in for zipimport's, which compiles every file twice at every import."""
        code = self._code.get(source)
        if code is None or code.co_filename not in (_UNPLACED, path):  # Two files may have the same text.
            code = self._code[source] = _compile(path, source, *rest)
        _imp._fix_co_filename(code, path)  # type: ignore[attr-defined]
        self._placed[path] = code
        return code

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """In the child, as the first finder on sys.meta_path, until `ansible` is imported."""
        if name != "ansible":
            return None
        sys.meta_path.remove(self)
        with open(self._inbox, "wb") as inbox, open(sys.path[0], "rb") as stream, zipfile.ZipFile(stream) as payload:
            members = _members(payload)
            if members - self._seen:
                stream.seek(0)
                inbox.write(stream.read())
                inbox.flush()
            fcntl.fcntl(inbox, fcntl.F_ADD_SEALS, fcntl.F_SEAL_WRITE | fcntl.F_SEAL_GROW | fcntl.F_SEAL_SHRINK)
        if self._imported and self._imported.members and self._imported.members <= members:
            return ModuleSpec(name, self._imported)  # type: ignore[arg-type]
        return None


class _Imported:
    """`ansible` and module_utils.basic, imported once and set aside. It is the loader that puts them back."""

    def __init__(self, path: str, placed: dict[str, CodeType]) -> None:
        self._path, finders = path, list(sys.meta_path)
        sys.path.insert(0, path)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                __import__("ansible.module_utils.basic")
            _spare_idle_second(sys.modules["ansible.module_utils.basic"])
            with zipfile.ZipFile(path) as payload:
                self.members = {each for each in _members(payload) if f"{path}/{each[0]}" in placed}
        except BaseException:
            self.members = set()
        sys.path.remove(path)
        self._code = dict(placed)
        self._modules = {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] == "ansible"}
        self._finders, sys.meta_path[:] = [each for each in sys.meta_path if each not in finders], finders
        for name in [name for name in sys.path_importer_cache if name.startswith(path)]:
            del sys.path_importer_cache[name]
        # Each place that names the payload, found once so that a child touches nothing else.
        self._specs = [
            (names, spec, f"{spec.loader.archive}/{spec.loader.prefix}")
            for names in map(vars, self._modules.values())
            if (spec := names.get("__spec__")) and isinstance(spec.loader, zipimport.zipimporter)
        ]
        self._paths = [
            (names, key)
            for names, _, _ in self._specs
            for key, value in names.items()
            if isinstance(value, (str, pathlib.PurePath)) and str(value).startswith(f"{path}/")
        ]

    def rehearse(self) -> None:
        """Write to the pages that exec_module() will, so that they are copied before a task is waiting."""
        for code in self._code.values():
            _imp._fix_co_filename(code, _UNPLACED)  # type: ignore[attr-defined]
        for names, _, _ in self._specs:
            names.update(names.copy())

    def create_module(self, _: ModuleSpec) -> ModuleType:
        self._own_spec = self._modules["ansible"].__spec__
        return self._modules["ansible"]

    def exec_module(self, package: ModuleType) -> None:
        """Make it all look as if it came from this task's payload, which Ansible and tracebacks rely on."""
        package.__spec__ = self._own_spec
        sys.modules.update(self._modules)
        sys.meta_path.extend(self._finders)
        for path, code in self._code.items():
            _imp._fix_co_filename(code, self._moved(path))  # type: ignore[attr-defined]
        for names, key in self._paths:
            names[key] = self._moved(names[key])
        root = zipimport.zipimporter(sys.path[0])
        for names, spec, folder in self._specs:
            spec.loader = names["__loader__"] = copy.copy(root)
            spec.loader.prefix = folder[len(self._path) + 1 :]
            spec.origin = self._moved(spec.origin)
            for paths in filter(None, (names.get("__path__"), spec.submodule_search_locations)):
                paths[:] = map(self._moved, paths)

    def _moved(self, value: Any) -> Any:
        text = str(value)
        return type(value)(sys.path[0] + text[len(self._path) :]) if text.startswith(f"{self._path}/") else value


def _spare_idle_second(basic: ModuleType) -> None:
    """run_command polls its child twice in a row. If the child ends in between, it waits a second for no descriptor."""
    if not hasattr(getattr(basic, "selectors", None), "PollSelector"):
        return

    class PollSelector(basic.selectors.PollSelector):  # type: ignore[name-defined]
        def select(self, timeout: float | None = None) -> Any:
            return super().select(timeout) if self.get_map() else []

    own = type(basic)(basic.selectors.__name__)  # Every other user of selectors keeps the real one.
    vars(own).update(vars(basic.selectors), PollSelector=PollSelector)
    vars(basic)["selectors"] = own


def _can_seal() -> bool:
    """Some builds of Python lack these, and a seccomp policy may deny them. Modules then compile as usual."""
    try:
        os.close(os.memfd_create("probe", os.MFD_ALLOW_SEALING))
        return hasattr(fcntl, "F_ADD_SEALS")
    except (AttributeError, OSError):
        return False


def _members(payload: zipfile.ZipFile) -> set[tuple[str, int, int]]:
    """The wrapper adds a sitecustomize.py that differs every time, and that nothing here imports."""
    sources = (each for each in payload.infolist() if each.filename.endswith(".py") and "/" in each.filename)
    return {(each.filename, each.CRC, each.file_size) for each in sources}
