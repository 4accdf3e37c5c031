"""Runs the collection's modules on a node without a controller. See Node.module and Forker.

Given a module's name, it runs that with the arguments on standard input. Given none, it serves lines of
[module, arguments, fatal step], each in a fork, and answers each with a line.
"""

import base64
import functools
import gc
import importlib
import io
import json
import os
import signal
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
SHORTCUTS = "/dev/.shortcuts"
STEPS = {"os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.symlink", "os.fork", "os.posix_spawn", "fcntl.flock"}


@functools.cache
def packed_program():
    """What an action plugin sends with a module. A caller can pack it once, and pass it as `_program`."""
    program = importlib.import_module("plugins.plugin_utils._program")
    return {"_program_digest": program.digest(), "_program_archive": base64.b64encode(program.archive()).decode()}


def share_bytecode():
    """Have the stores of one user compile the node program once between them. See shortcuts."""
    program = importlib.import_module("plugins.module_utils._store.program")
    unpack = program.unpack

    def unpack_and_link(archive, library, *shared_mode):
        unpack(archive, library, *shared_mode)
        if shared_mode:
            return
        for folder, _, names in list(os.walk(f"{library}/cordon")):
            for name in names:
                os.utime(f"{folder}/{name}", (0, 0))  # Bytecode is valid for one time of its source.
            shared = f"{SHORTCUTS}/program-{os.geteuid()}{folder.removeprefix(os.path.dirname(library))}"
            os.makedirs(shared, exist_ok=True)
            os.symlink(shared, f"{folder}/__pycache__")

    program.unpack = unpack_and_link


def run(name, args):
    module, program = importlib.import_module(f"plugins.modules.{name}"), args.pop("_program", None)
    if hasattr(module, "ActionsModule") or hasattr(module, "DiscreetModule"):
        args.update(program or packed_program())
    # A module that is started by hand reads its arguments from standard input.
    del sys.argv[1:]
    sys.stdin = io.TextIOWrapper(io.BytesIO(json.dumps({"ANSIBLE_MODULE_ARGS": args}).encode()))
    module.main()


@functools.cache
def preload(name):
    """Do once what each fork would otherwise do."""
    packed_program()
    importlib.import_module(f"plugins.modules.{name}")
    for task in (CHECKOUT / "plugins/module_utils/_tasks").glob("[a-z]*.py"):
        importlib.import_module(f"plugins.module_utils._tasks.{task.stem}")
    gc.freeze()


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
        preload(name)
        output = os.memfd_create("result")
        if not (pid := os.fork()):
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.dup2(output, 1)
            if fatal_step:
                die_at(fatal_step)
            run(name, args)
        killed = os.waitpid(pid, 0)[1] == signal.SIGKILL
        print("null" if killed else json.dumps(json.loads(os.pread(output, 1 << 24, 0))), flush=True)
        os.close(output)


if __name__ == "__main__":
    sys.path[0] = str(CHECKOUT)
    if os.path.isdir(SHORTCUTS):
        gc.set_threshold(1_000_000)
        share_bytecode()
    if sys.argv[1:]:
        run(sys.argv[1], json.load(sys.stdin))
    else:
        serve()
