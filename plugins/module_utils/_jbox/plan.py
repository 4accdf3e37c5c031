"""jbox's arguments as a plan for a keeper: the default profile, on the node's network, with one user."""

from __future__ import annotations

import os
import re

from .._errors import CordonError
from .._host import runtimes
from .._kernel import processes
from .._policies import builtin
from .._policies.oci import to_oci
from .._sandbox.plan import filesystem, identity, init, node_paths, oci, plan
from .._sandbox.plan.layout import Layout
from .._sandbox.spec import spec
from .._sandbox.spec.values import Volume
from .._store import ids
from .._store.store import Store
from .arguments import Arguments
from .failures import Failure, Status

_ENV_FOLDER = "/dev/.jbox"


def build(arguments: Arguments, store: Store) -> plan.Plan:
    candidates = runtimes.candidates("auto")
    wanted = spec.build("jbox", {"image": "jbox", "network": "host"})
    wanted = wanted._replace(traits=(), hostname=os.uname().nodename, shm_size=arguments.shm_size)
    single = identity.for_user(ids.single_map(), wanted)
    layout = Layout()
    filesystem.add_kernel_filesystems(layout, wanted, single)
    shm = next(each for each in layout.mounts if each["destination"] == "/dev/shm")
    shm["options"] = ["mode=1755" if each.startswith("mode=") else each for each in shm["options"]]
    for volume in sorted(arguments.volumes, key=lambda each: not each.read_only):
        _add_volume(layout, volume, store)
    command = _with_only(layout, arguments.env, init.wrap(layout, arguments.command, one_shot=True))
    upper, work = (os.path.join(arguments.sandbox, name) for name in ("upper", "work"))
    filesystem.add_overlay(layout, "root", [arguments.image], upper, work)
    layout.folder("root", mode=0o750)  # This is also the mode of `upper`.

    capabilities = list(wanted.capabilities)
    process = oci.process(command, {}, "/", capabilities, oci.available_nofile())
    config = oci.config(wanted, process, layout.mounts, single.inner, to_oci(builtin.policy("default"), capabilities))
    for_keeper = plan.plainest(layout, single, config, privileged=False)
    return plan.Plan(for_keeper, arguments.command[0], candidates, layout.warnings, [])


def _add_volume(layout: Layout, volume: Volume, store: Store) -> None:
    """The folders that lead to it are made below the image, so they show only where the image has none."""
    path = layout.base
    for name in volume.dst.split("/")[1:]:
        path += f"/{name}"
        layout.folder(path, mode=0o550 if volume.read_only else 0o750)
    layout.share(volume.src, volume.dst, volume.read_only, hide=node_paths.store_within(store, volume.src))


def _with_only(layout: Layout, variables: dict[str, str], command: list[str]) -> list[str]:
    """Run a command through `env -i`, because runtimes always add HOME.

    An image need not have env, so it is the node's, with the node's loader and the libraries that it needs.
    """
    if "=" in command[0]:
        raise Failure(Status.BAD_COMMAND, "Without catatonit, a program's path cannot hold '='.", "Install catatonit.")
    program, ldd = processes.find_program("env"), processes.find_program("ldd")
    if not program or not ldd:
        raise CordonError("jbox needs the programs env and ldd.", "Install them.")
    files, loader = {"env": program}, []
    for name, path in re.findall(r"^\s*(?:(\S+) => )?(/.*) \(0x", processes.run_program([ldd, program])[1], re.M):
        files[os.path.basename(name or path)] = path
        if not name or name.startswith("/"):
            loader = [f"{_ENV_FOLDER}/{os.path.basename(name or path)}", "--library-path", _ENV_FOLDER]
    for name, path in files.items():
        layout.share(os.path.realpath(path), f"{_ENV_FOLDER}/{name}")
    return [*loader, f"{_ENV_FOLDER}/env", "-i", "--", *map("=".join, variables.items()), *command]
