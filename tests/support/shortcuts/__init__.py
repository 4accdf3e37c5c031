"""Spares the tests work that each of them would repeat: building modules, compiling Python and waiting for the disk.

What has been built lies in one folder for each run of pytest, which its workers share and every node has mounted.
Outside pytest there is none, so the benchmarks measure what users get.
"""

import os
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

ON_NODES = "/dev/.shortcuts"  # Where no sandbox sees it.
_VARIABLE = "CORDON_TEST_SHORTCUTS"


def folder():
    """Its path on this machine, or "" if there is none."""
    return os.environ.get(_VARIABLE, "")


@contextmanager
def taken():
    """Unless the variable is set already: by the parent of a worker, or to nothing by someone who wants none."""
    if _VARIABLE in os.environ:
        yield
        return
    with tempfile.TemporaryDirectory(prefix="cordon-shortcuts-") as private:
        shared = Path(private, "shared")
        shared.mkdir()
        shared.chmod(0o1777)
        # Debian's Python has a sitecustomize of its own, which only PYTHONPATH can precede.
        for name in ("sitecustomize.py", "usercustomize.py"):
            shutil.copy(Path(__file__).with_name("quick_python.py"), shared / name)
        os.environ[_VARIABLE] = str(shared)
        yield


def for_controller(on_node):
    """The variables that make Ansible take them."""
    path = ON_NODES if on_node else folder()
    return {"PYTHONPATH": path, "CORDON_TEST_PAYLOADS": path} if folder() else {}
