"""Ansible compiles a collection's code anew in the worker of every task. This compiles ours once in a run."""

import contextlib
import importlib.machinery
import importlib.util
import marshal
import os
import sys
from typing import Any, Callable, Iterator

from ansible import constants

_OURS = __name__.rsplit(".", 2)[0] + "."


class _Loader(importlib.machinery.SourceFileLoader):
    @classmethod
    def find_spec(cls, name: str, folders: Any, _: Any = None) -> Any:
        for folder in folders if name.startswith(_OURS) else ():
            stem = f"{folder}/{name.rpartition('.')[2]}"
            for path in filter(os.path.isfile, (f"{stem}.py", f"{stem}/__init__.py")):
                return importlib.util.spec_from_file_location(name, path, loader=cls(name, path))
        return None

    def get_code(self, name: str) -> Any:
        return once_a_run(f"{name}.code", lambda: self.source_to_code(self.get_data(self.path), self.path))


def once_a_run(name: str, make: Callable[[], Any]) -> Any:
    path = f"{constants.DEFAULT_LOCAL_TMP}/{name}"  # The run's private folder, where Ansible keeps its payloads.
    with contextlib.suppress(FileNotFoundError), open(path, "rb", 0) as stream:
        return marshal.loads(stream.read())
    value = make()
    with contextlib.suppress(OSError):
        with open(f"{path}.{os.getpid()}", "wb") as partial:
            marshal.dump(value, partial)
        os.rename(partial.name, path)
    return value


@contextlib.contextmanager
def compiled_once() -> Iterator[None]:
    """For the imports of this collection's own files that are made inside."""
    sys.meta_path.insert(0, _Loader)
    try:
        yield
    finally:
        sys.meta_path.remove(_Loader)
