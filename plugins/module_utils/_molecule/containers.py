"""What a container engine would do for a platform, where that depends on the image or needs the running sandbox."""

from __future__ import annotations

import os
import shlex
import stat
from typing import TYPE_CHECKING, Any

from .._errors import CordonError
from .._images import catalog, platforms
from .._sandbox.lifecycle.stored import StoredSandbox
from .._sandbox.plan import node_paths, oci
from .._store.store import Store
from . import engine_sockets, scripts

if TYPE_CHECKING:
    from .shapes import Container, Instance

_SHELLS = ("sh", "bash", "ash", "dash", "zsh")
_INITS = ("init", "systemd")
_IDLE = ["/bin/sh", "-c", "while :; do sleep 86400; done"]
_SETTINGS_TIMEOUT = 60


def adapt(store: Store, instance: Instance) -> list[str]:
    """Complete the sandbox's arguments, and return warnings."""
    container, arguments, warnings = instance["container"], instance["sandbox"], []
    if container is None:
        return []
    ours = platforms.of_machine(os.uname().machine).architecture
    if container["architecture"] not in ("", ours):
        cause = f"Its platform is {container['architecture']}, and the node is {ours}."
        raise CordonError(cause, "Remove the key platform, or set node to a machine of that kind.")
    image = catalog.resolve(store, arguments["image"])
    choose_command(arguments, image["config"], container["image_command"])
    arguments["volumes"], left_out = engine_sockets.leave_out(arguments.get("volumes") or [])
    warnings += [f"{instance['name']}: {engine_sockets.WARNING.format(each)}" for each in left_out]
    for folder in (os.path.expanduser(each) for each in container["folders"] if each not in left_out):
        if not os.path.lexists(folder):
            os.makedirs(folder, exist_ok=True)
    if container["nofile"]:
        available = oci.available_nofile()
        if container["nofile"] > available:
            warnings.append(f"{instance['name']}: nofile is {available}, since the node allows no more.")
        arguments["limits"] = {"nofile": min(container["nofile"], available), **arguments.get("limits", {})}
    if container["add_python"] and image["id"] != catalog.HOST:
        name = f"molecule-{image['id'][:16]}-python"
        if not catalog.find(store, name):
            from . import python_image

            warnings += python_image.build(store, name, arguments, container["build_env"])
        arguments["image"] = name
    return warnings


def choose_command(arguments: dict[str, Any], config: dict[str, Any], image_command: bool) -> None:
    entrypoint = config.get("Entrypoint") or []
    command = arguments.pop("command", None) or (config.get("Cmd") or [] if image_command else entrypoint and _IDLE)
    if entrypoint and os.path.basename(entrypoint[0]) in _INITS and command == _IDLE:
        command = None
    words = [*entrypoint, *(command or [])]
    # A shell with nothing to do is how a scenario keeps a container alive, given a terminal. A sandbox needs none.
    is_idle = not words or (len(words) == 1 and os.path.basename(words[0]) in _SHELLS)
    if not is_idle:
        arguments.update(command=words)
    boots = any(os.path.basename(each) in _INITS for each in words[:1] + words[len(entrypoint) :][:1])
    arguments.setdefault("profile", "system" if boots else "default")
    if arguments["profile"] == "system":
        arguments.setdefault("private_sysctls", True)


def protect_exposed_volumes(arguments: dict[str, Any]) -> list[str]:
    """Make those read-only that root's sandbox may not write, and return warnings. Few scenarios write to theirs."""
    writable = [each for each in arguments["volumes"] if isinstance(each, dict) and not each.get("read_only")]
    sources = [os.path.realpath(os.path.expanduser(each["src"])) for each in writable]
    warnings = []
    for volume, source in zip(writable, sources):
        if not node_paths.is_shielded(source, sources) and not os.stat(source).st_mode & stat.S_IWOTH:
            volume["read_only"] = True
            warnings.append(
                f"The volume {source} is read-only, because root inside could leave a setuid program there for other"
                " users of the node. To write to it, put it below a folder that only root can enter."
            )
    return warnings


def finish(sandbox: StoredSandbox, container: Container) -> None:
    """These are files of the sandbox, so they are written from inside."""
    lines = [
        f"grep -qxF {line} /etc/hosts || echo {line} >>/etc/hosts"
        for line in (shlex.quote(f"{address} {name}") for name, address in container["hosts"].items())
    ]
    if container["needs_docker_marker"]:
        lines.append(": >/.dockerenv")
    if container["nameservers"]:
        lines.append(f"printf 'nameserver %s\\n' {shlex.join(container['nameservers'])} >/etc/resolv.conf")
    for name, value in container["sysctls"].items():
        path = name if "/" in name else name.replace(".", "/")
        lines.append(f"printf '%s\\n' {shlex.quote(value)} >{shlex.quote(f'/proc/sys/{path}')}")
    if lines:
        status, said = scripts.run(sandbox, "\n".join(lines), _SETTINGS_TIMEOUT)
        if status:
            raise CordonError(f"Its etc_hosts, dns_servers or sysctls could not be set: {said}", "Correct that key.")
