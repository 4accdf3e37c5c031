"""Imports the installed node program without searching for its files or checking their dates.

Its folder is named by a digest of its sources, so they never change. This saves `cordon run` about 4 ms.
"""

from __future__ import annotations

import marshal
import os
import sys
from importlib._bootstrap import ModuleSpec
from importlib._bootstrap_external import MAGIC_NUMBER, SourceFileLoader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType

_LIBRARY = os.path.dirname(os.path.dirname(__file__))
_HEADER = 16


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType | None:
        folder, _, name = self.path.rpartition("/")
        try:
            with open(f"{folder}/__pycache__/{name[:-3]}.{sys.implementation.cache_tag}.pyc", "rb", 0) as stream:
                data = stream.read()
            if data.startswith(MAGIC_NUMBER):
                return marshal.loads(data[_HEADER:])
        except (OSError, EOFError, ValueError):
            pass
        return super().get_code(fullname)


def find_spec(name: str, *_: object) -> ModuleSpec | None:
    stem = f"{_LIBRARY}/{name.replace('.', '/')}"
    for path in (f"{stem}.py", f"{stem}/__init__.py") if name.startswith("cordon.") else ():
        if os.access(path, os.F_OK):
            spec = ModuleSpec(name, _Loader(name, path), origin=path)
            spec.submodule_search_locations = None if path == f"{stem}.py" else [stem]
            spec.has_location, spec.cached = True, ""
            return spec
    return None
