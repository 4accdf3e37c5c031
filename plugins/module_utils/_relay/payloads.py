"""What the warm Python keeps from Ansible's payloads. This runs inside the sandbox.

A payload is a script, the wrapper, around a zip of a module and its utilities. The parent takes the zip out. If that is
new, it compiles its files, and from the first it imports module_utils.basic. The child runs the wrapper with an empty
zip. When that imports `ansible`, the child puts the real zip in its place, and uses the parent's work wherever its own
payload has the same files.
"""

from __future__ import annotations

import _imp
import base64
import hashlib
import marshal
import os
import pathlib
import sys
import warnings
import zipfile
import zipimport
from importlib.machinery import ModuleSpec

from . import run_command, wrapper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType, ModuleType
    from typing import Any, BinaryIO

_MAX_KEPT_BYTES = 32 * 1024 * 1024
_EMPTY_ZIP = base64.b64encode(b"PK\5\6" + bytes(18))
_UNPLACED = "<payload>"
# Every module starts by importing these, where its release of Ansible has them.
_BASE = ("basic", "_internal/_ansiballz/_loader", "_internal/_json/_profiles/_module_legacy_c2m")
_zipimport: Any = zipimport
_compile: Any = getattr(zipimport, "_compile_source", None)


class _Archive:
    def __init__(self, content: bytes, directory: dict[str, Any], shares_base: bool, definitions: CodeType) -> None:
        self.content, self.directory, self.shares_base, self.definitions = content, directory, shares_base, definitions


class Payloads:
    def __init__(self) -> None:
        self._archives: dict[str, _Archive] = {}
        self._code: dict[bytes, CodeType] = {}
        self._compiled_before = 0
        self._seen: set[tuple[str, int, int]] = set()
        self._imported: _Imported | None = None
        self._placed: dict[str, CodeType] = {}
        if _compile:
            _zipimport._compile_source = self._compile_source

    def __len__(self) -> int:
        return len(self._archives)

    def take_apart(self, payload: bytes) -> tuple[bytes, str]:
        """In the parent. Return the script for the child, and the name of what was taken out of it, if anything."""
        parts = wrapper.split(payload) if _compile else None
        if parts is None:
            return payload, ""
        before, text, after = parts
        definitions = wrapper.definitions_in(before)
        name = hashlib.sha256(definitions + text).hexdigest()
        if name not in self._archives:
            if sum(map(len, self._code)) + sum(len(each.content) for each in self._archives.values()) > _MAX_KEPT_BYTES:
                return payload, ""
            try:
                self._archives[name] = self._learn(base64.b64decode(text), definitions)
            except Exception:  # Some builds of Python lack memfd_create, and a seccomp policy may deny it.
                return payload, ""
        return b"\n" * definitions.count(b"\n") + before[len(definitions) :] + _EMPTY_ZIP + after, name

    def lesson(self, name: str) -> bytes:
        """In the parent. What a child lacks if it was forked just before that payload was first taken apart."""
        return marshal.dumps((vars(self._archives[name]), dict(list(self._code.items())[self._compiled_before :])))

    def catch_up(self, name: str, lesson: BinaryIO) -> None:
        """In such a child."""
        archive, code = marshal.load(lesson)
        self._archives[name] = _Archive(**archive)
        self._code.update(code)

    def _learn(self, content: bytes, definitions: bytes) -> _Archive:
        self._compiled_before = len(self._code)
        with open(os.memfd_create("payload"), "w+b") as stream:
            stream.write(content)
            stream.flush()
            path = f"/proc/self/fd/{stream.fileno()}"
            directory = _zipimport._read_directory(path)
            with zipfile.ZipFile(stream) as archive:
                members = {(each.filename, each.CRC, each.file_size) for each in archive.infolist()}
                for member in members - self._seen:
                    if member[0].endswith(".py"):
                        self._compile_ahead(archive.read(member[0]))
            self._seen |= members
            if self._imported is None:
                self._imported = _Imported(path, members, self._placed)
        shares_base = bool(self._imported.members) and self._imported.members <= members
        return _Archive(content, directory, shares_base, compile(definitions, "<stdin>", "exec", dont_inherit=True))

    def _compile_ahead(self, source: bytes) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # Code that warns when it is compiled must do so in every task.
            try:
                self._code[source] = _compile(_UNPLACED, source, *[None] * (_compile.__code__.co_argcount - 2))
            except (SyntaxError, ValueError, Warning):
                pass

    def _compile_source(self, path: str, source: bytes, *rest: Any) -> CodeType:
        """Stands in for zipimport's, which compiles every file twice at every import."""
        code = self._code.get(source)
        if code is None or code.co_filename not in (_UNPLACED, path):  # Two files may have the same text.
            code = self._code[source] = _compile(path, source, *rest)
        _imp._fix_co_filename(code, path)  # type: ignore[attr-defined]
        self._placed[path] = code
        return code

    def prepare(self) -> None:
        """In the child, while it waits for its module."""
        if self._imported and self._imported.members:
            self._imported.rehearse()

    def supply(self, name: str, names: dict[str, Any]) -> None:
        """In the child, before it runs the rest of the wrapper in `names`."""
        self._wanted = self._archives[name]
        sys.meta_path.insert(0, self)
        exec(self._wanted.definitions, names)

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """As the first finder on sys.meta_path, until `ansible` is imported. By then the zip is first on sys.path."""
        if name != "ansible":
            return None
        sys.meta_path.remove(self)
        path, archive = sys.path[0], self._wanted
        with open(path, "r+b") as stream:
            stream.write(archive.content)
            stream.truncate()
        _zipimport._zip_directory_cache[path] = {
            file: entry and (f"{path}/{file}", *entry[1:]) for file, entry in archive.directory.items()
        }
        return ModuleSpec(name, self._imported) if archive.shares_base else None  # type: ignore[arg-type]


class _Imported:
    """`ansible` and module_utils.basic, imported once and set aside. It is the loader that puts them back."""

    def __init__(self, path: str, members: set[tuple[str, int, int]], placed: dict[str, CodeType]) -> None:
        finders, files = list(sys.meta_path), {each[0] for each in members}
        sys.path.insert(0, path)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                for name in _BASE:
                    if f"ansible/module_utils/{name}.py" in files:
                        __import__(f"ansible.module_utils.{name.replace('/', '.')}")
            run_command.quicken(sys.modules["ansible.module_utils.basic"])
            self.members = {each for each in members if f"{path}/{each[0]}" in placed}
        except BaseException:
            self.members = set()
        sys.path.remove(path)
        self._modules = {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] == "ansible"}
        self._finders, sys.meta_path[:] = [each for each in sys.meta_path if each not in finders], finders
        for cache in (sys.path_importer_cache, _zipimport._zip_directory_cache):
            for name in [name for name in cache if name.startswith(path)]:
                del cache[name]
        self._find_mentions(path, placed)

    def _find_mentions(self, path: str, placed: dict[str, CodeType]) -> None:
        """Each place that names the payload, with what follows that name. A child then touches nothing else."""
        own = [
            (names, spec)
            for names in map(vars, self._modules.values())
            if (spec := names.get("__spec__")) and isinstance(spec.loader, zipimport.zipimporter)
        ]
        self._code = [(code, file[len(path) :]) for file, code in placed.items()]
        self._loaders = list({id(spec.loader): spec.loader for _, spec in own}.values())
        holders = [holder for names, spec in own for holder in (names, vars(spec))]
        places = [(holder, key, value) for holder in holders for key, value in holder.items()]
        for names, spec in own:
            for folders in filter(None, (names.get("__path__"), spec.submodule_search_locations)):
                places += [(folders, index, value) for index, value in enumerate(folders)]
        self._paths = [
            (holder, key, type(value), str(value)[len(path) :])
            for holder, key, value in places
            if isinstance(value, (str, pathlib.PurePath)) and str(value).startswith(f"{path}/")
        ]

    def rehearse(self) -> None:
        """Write to the pages that exec_module() will, so that they are copied before a task is waiting."""
        for code, _ in self._code:
            _imp._fix_co_filename(code, _UNPLACED)  # type: ignore[attr-defined]
        for holder, key, _, _ in self._paths:
            holder[key] = holder[key]

    def create_module(self, _: ModuleSpec) -> ModuleType:
        self._own_spec = self._modules["ansible"].__spec__
        return self._modules["ansible"]

    def exec_module(self, package: ModuleType) -> None:
        """Make it all look as if it came from this task's payload, which Ansible and tracebacks rely on."""
        path, package.__spec__ = sys.path[0], self._own_spec
        sys.modules.update(self._modules)
        sys.meta_path.extend(self._finders)
        for code, rest in self._code:
            _imp._fix_co_filename(code, path + rest)  # type: ignore[attr-defined]
        for holder, key, kind, rest in self._paths:
            holder[key] = kind(path + rest)
        root = vars(zipimport.zipimporter(path))
        for loader in self._loaders:
            vars(loader).update(root, prefix=loader.prefix)
