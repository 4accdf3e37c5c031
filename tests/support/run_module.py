"""Runs the collection's modules on a node without a controller. See Node.module and ModuleServer.

Given a module's name, it runs that with the arguments on standard input. Given none, it serves lines of
[module, arguments, fatal step], each in a fork, and answers each with a line.
"""

import base64
import functools
import importlib
import json
import os
import signal
import sys
from pathlib import Path

from ansible.module_utils.testing import patch_module_args

sys.path[0] = str(Path(__file__).resolve().parents[2])
STEPS = {"os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.symlink", "os.fork", "os.posix_spawn", "fcntl.flock"}


@functools.cache
def load(name):
    module = importlib.import_module(f"plugins.modules.{name}")
    if not (hasattr(module, "ActionsModule") or hasattr(module, "DiscreetModule")):
        return module, {}
    program = importlib.import_module("plugins.plugin_utils._program")
    archive = base64.b64encode(program.archive()).decode()
    return module, {"_program_digest": program.digest(), "_program_archive": archive}


def run(name, args):
    module, program_args = load(name)
    with patch_module_args({**args, **program_args}):
        module.main()


def die_at(fatal_step):
    """SIGKILL the module just before the given one of the things that it, or a fork of it, changes."""
    module_pid, steps = os.getpid(), iter(range(1, fatal_step + 1))

    def watch(event, _):
        if event in STEPS and next(steps, None) == fatal_step and module_pid in (os.getpid(), os.getppid()):
            os.kill(module_pid, signal.SIGKILL)

    sys.addaudithook(watch)


def serve():
    for line in sys.stdin:
        name, args, fatal_step = json.loads(line)
        load(name)
        output = os.memfd_create("result")
        if not (pid := os.fork()):
            os.dup2(output, 1)
            die_at(fatal_step)
            run(name, args)
        killed = os.waitpid(pid, 0)[1] == signal.SIGKILL
        print("null" if killed else json.dumps(json.loads(os.pread(output, 1 << 24, 0))), flush=True)
        os.close(output)


if sys.argv[1:]:
    run(sys.argv[1], json.load(sys.stdin))
else:
    serve()
