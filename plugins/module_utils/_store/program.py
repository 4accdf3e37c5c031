"""The node program: this library, kept as the package `cordon` under lib/, and its launchers under bin/."""

from __future__ import annotations

import os
import sys

from .._errors import CordonError
from . import files
from .store import Store

_ENTRY_POINTS = {"cordon": "cordon._cli.main", "jbox": "cordon._jbox.main"}

# Both a shell script and a Python program, so that the interpreter's path may hold spaces or be long.
_LAUNCHER = """\
#!/bin/sh
"exec" {python} "-IS" "$0" "$@"
import gc, os, sys
gc.disable()  # The programs make next to no cycles, and looking for them slows every start.
root = os.path.dirname(os.path.dirname(os.path.realpath(sys.argv[0])))
sys.path.insert(0, os.path.join(root, "lib", "{digest}"))
{state_dir}from {entry_point} import main
os._exit(main(sys.argv[1:]))  # They buffer no output, so the interpreter has nothing to finish.
"""
_OWN_STORE = 'os.environ.setdefault("CORDON_STATE_DIR", root)\n'


def library_path(store: Store, digest: str) -> str:
    return store.path("lib", digest)


def is_current(store: Store, digest: str) -> bool:
    try:
        for name in _ENTRY_POINTS:
            with open(store.path("bin", name)) as stream:
                text = stream.read()
            python = text.partition('"exec" "')[2].partition('"')[0]  # An upgrade of the node may have removed it.
            if f'"{digest}"' not in text or not os.path.exists(python):
                return False
    except FileNotFoundError:
        return False
    return os.path.isdir(library_path(store, digest))


def install(store: Store, digest: str, archive: bytes) -> None:
    """Install the library that the controller packed. Earlier ones stay for the keepers that run from them."""
    store.prepare()
    with store.lock("program"):
        if not os.path.isdir(library_path(store, digest)):
            with store.scratch() as scratch:
                unpack(archive, os.path.join(scratch, digest))
                os.rename(os.path.join(scratch, digest), library_path(store, digest))
        for name in _ENTRY_POINTS:
            files.write_atomically(store.path("bin", name), launcher(name, digest, own_store=True), 0o700)


def unpack(archive: bytes, folder: str, mode: int = 0o600) -> None:
    import io
    import zipfile

    with zipfile.ZipFile(io.BytesIO(archive)) as packed:
        for name in packed.namelist():
            path = os.path.join(folder, name)
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as stream:
                stream.write(packed.read(name))
                stream.flush()
                os.fsync(stream.fileno())


def launcher(name: str, digest: str, own_store: bool) -> bytes:
    """The script for bin/, which finds the library in ../lib. With `own_store`, its parent is the default store."""
    # A virtual environment may be deleted, and the library needs nothing from it.
    python = os.path.realpath(sys.executable)
    if any(character in python for character in '"$`\\\n'):
        raise CordonError(f"Cannot write a launcher for {python!r}.", "Set ansible_python_interpreter to another.")
    state_dir = _OWN_STORE if own_store else ""
    return os.fsencode(
        _LAUNCHER.format(python=f'"{python}"', digest=digest, entry_point=_ENTRY_POINTS[name], state_dir=state_dir)
    )


def installed_library(store: Store) -> str:
    """The library that the store's launchers use, which is the one that a module installed last."""
    try:
        with open(store.path("bin", "cordon")) as stream:
            return library_path(store, stream.read().partition('"lib", "')[2].partition('"')[0])
    except FileNotFoundError:
        raise CordonError(
            f"The store {store.root} has no node program.", "Run the module cordon.linux.sandbox or image on it once."
        ) from None


def own_library(store: Store) -> str:
    """The installed copy of the code that is running, since a keeper must be of the release that wrote its plan."""
    here = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
    # A module runs from its payload, and a relay may run from memory. Each has just installed its own version.
    return here if __name__ == "cordon._store.program" and os.path.isdir(here) else installed_library(store)
