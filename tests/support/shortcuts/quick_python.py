"""Run at the start of Ansible's commands, and of each module on a node. It shortens both."""

import _imp
import atexit
import gc
import marshal
import os
import sys
import zipimport

_COMPILED = f"{os.path.dirname(__file__)}/bytecode-{os.geteuid()}-{sys.implementation.cache_tag}-{sys.flags.optimize}"
_compile = zipimport._compile_source


def compile_once(path, source, *rest):
    """A module's payload is a zip file of sources, which Python compiles for every task."""
    kept = f"{_COMPILED}/{_imp.source_hash(0, source).hex()}"
    try:
        with open(kept, "rb") as stream:
            code = marshal.loads(stream.read())
        _imp._fix_co_filename(code, path)
        return code
    except OSError:
        code = _compile(path, source, *rest)
    try:
        os.makedirs(_COMPILED, exist_ok=True)
        with open(f"{kept}.{os.urandom(4).hex()}", "wb") as partial:
            marshal.dump(code, partial)
        os.rename(partial.name, kept)
    except OSError:
        pass
    return code


zipimport._compile_source = compile_once
gc.set_threshold(1_000_000)
atexit.register(gc.freeze)
