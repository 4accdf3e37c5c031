"""What a play is made of: its arguments, and the files that Ansible reads for it."""

from __future__ import annotations

import contextlib
import hashlib
import hmac
import json
import os
import site
import sys
from typing import TYPE_CHECKING, Any, Iterable, Iterator

import ansible
from ansible import constants, context, release
from ansible.inventory.helpers import get_group_vars
from ansible.utils.collection_loader import AnsibleCollectionConfig

from .reach import CONNECTION

if TYPE_CHECKING:
    from .run import Run

_ARGUMENTS = {
    "args": "the playbooks",
    "extra_vars": "--extra-vars",
    "subset": "--limit",
    **{name: f"--{name.replace('_', '-')}" for name in ("tags", "skip_tags", "start_at_task", "force_handlers")},
    **{name: f"--{name.replace('_', '-')}" for name in ("become", "become_user")},
}
_CREDENTIALS = ("private_key_file", "connection_password_file", "become_password_file", "vault_password_files")
# Ansible only looks whether something is in these, which leaves no trace, so each counts as a whole.
_BESIDE_A_PLAYBOOK = ("group_vars", "host_vars", "files", "templates", "vars", "tasks", "handlers", "library")
_OF_A_ROLE = ("defaults", "meta", *_BESIDE_A_PLAYBOOK[2:])
_COLLECTIONS = "ansible_collections/"
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/run/", "/usr/lib", "/usr/share/zoneinfo", "/lib")
_WRITING = os.O_WRONLY | os.O_RDWR


def listen(run: Run) -> None:
    """From now on, note each file that this process or its forks open, and each folder that they list."""
    seen: set[tuple[str, bool]] = set()
    own = (sys.prefix, sys.base_prefix, os.path.dirname(ansible.__file__), *site.getsitepackages())
    passed_over = (*_SYSTEM, *(f"{each}/" for each in (*own, site.getusersitepackages()) if each != "/usr"))
    temporary = constants.DEFAULT_LOCAL_TMP

    def heard(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "os.listdir", "os.scandir") or not isinstance(arguments[0], (str, bytes, os.PathLike)):
            return
        path, is_written = os.path.abspath(os.fsdecode(arguments[0])), event == "open" and bool(arguments[2] & _WRITING)
        is_foreign = path.startswith(passed_over) and _COLLECTIONS not in path
        if not (is_foreign or path.startswith(temporary) or (path, is_written) in seen):
            seen.add((path, is_written))
            run.tell("opened", path=path, is_written=is_written, is_listed=event != "open")

    sys.addaudithook(heard)


def names(run: Run) -> list[str]:
    """Those of the files and folders, in a form that means the same in another checkout on another machine."""
    events = list(run.events("opened"))
    credentials = [context.CLIARGS.get(each) for each in _CREDENTIALS] + [constants.DEFAULT_VAULT_PASSWORD_FILE]
    left_out = {
        os.path.abspath(one) for each in credentials for one in ([each] if isinstance(each, str) else each or ())
    }
    left_out.update(each["path"] for each in events if each["is_written"])
    read = {each["path"] for each in events if not each["is_listed"] and os.path.isfile(each["path"])} - left_out
    read = {each for each in read if _is_input(each)} | {*filter(None, [constants.CONFIG_FILE])}
    playbooks = [os.path.dirname(os.path.abspath(each)) for each in context.CLIARGS["args"] if os.path.isfile(each)]
    sources = [each for each in context.CLIARGS["inventory"] or () if os.path.exists(each)]
    roles = {each.rpartition("/tasks/")[0] for each in read if "/tasks/" in each} - {*playbooks}
    whole = [
        *(f"{folder}/{name}" for folder in playbooks for name in _BESIDE_A_PLAYBOOK),
        *(f"{folder}/{name}" for folder in roles for name in _OF_A_ROLE),
        *(
            f"{os.path.dirname(each)}/{name}"
            for each in sources
            if os.path.isfile(each)
            for name in _BESIDE_A_PLAYBOOK[:2]
        ),
        *(each for each in sources if os.path.isdir(each)),
    ]
    return sorted({*map(_portable, read), *(f"{_portable(each)}/" for each in whole)})


def digests(listed: Iterable[str], hosts: Iterable[str], inventory: Any, key: bytes) -> dict[str, str]:
    """By what a user would call each. A folder stands for each file in it."""
    found = {f"the file {name}": content for each in listed for name, content in _contents(each)}
    for name, label in _ARGUMENTS.items():
        value = context.CLIARGS.get(name)
        if name == "extra_vars":  # Less the one that makes a run a rehearsal.
            value = [each for each in value or () if each != f"ansible_connection={CONNECTION}"]
        found[label] = repr(sorted(value) if name.endswith("tags") else value).encode()
    for host in (inventory.hosts[each] for each in hosts if each in inventory.hosts):
        variables = {**get_group_vars(host.get_groups()), **host.vars}
        own = {name: value for name, value in variables.items() if not name.startswith(("ansible_", "inventory_"))}
        groups = {each.name: sorted(one.name for one in each.get_hosts()) for each in host.get_groups()}
        found[f"the inventory's entry for {host.name}"] = json.dumps(
            [own, groups], sort_keys=True, default=str
        ).encode()
    found["the release of ansible-core"] = ".".join(release.__version__.split(".")[:2]).encode()
    return {name: hmac.digest(key, content, "sha256").hex()[:24] for name, content in found.items()}


def _is_input(path: str) -> bool:
    is_ours = f"{_COLLECTIONS}cordon/linux/" in path or "/ansible_rehearse/" in path
    is_cached = any(each and path.startswith(os.path.expanduser(each)) for each in [constants.CACHE_PLUGIN_CONNECTION])
    is_machines = path.startswith(("/etc/", "/usr/")) and "ansible" not in path
    return not (is_ours or is_cached or is_machines or path.endswith(".pyc") or "/.ssh/" in path)


def _portable(path: str) -> str:
    if _COLLECTIONS in path:
        return _COLLECTIONS + path.rpartition(_COLLECTIONS)[2]
    for folder, start in ((os.getcwd(), ""), (os.path.expanduser("~"), "~/")):
        if path.startswith(f"{folder}/"):
            return start + os.path.relpath(path, folder)
    return os.path.relpath(path) if os.path.commonpath([path, os.getcwd()]).count("/") > 1 else path


def _located(name: str) -> str:
    if not name.startswith(_COLLECTIONS):
        return os.path.expanduser(name)
    collection = "/".join(name.split("/")[:3])
    roots = (each for each in AnsibleCollectionConfig.collection_paths if os.path.isdir(f"{each}/{collection}"))
    return f"{next(roots, os.devnull)}/{name}"


def _contents(name: str) -> Iterator[tuple[str, bytes]]:
    path = _located(name)
    below = (os.path.join(folder, each) for folder, _, files in os.walk(path, followlinks=True) for each in files)
    for each in below if name.endswith("/") else [path]:
        if not each.endswith((".pyc", ".retry")):
            with contextlib.suppress(OSError), open(each, "rb") as stream:
                whole = hashlib.sha256()
                while chunk := stream.read(1 << 20):
                    whole.update(chunk)
                yield name + each[len(path) :], whole.digest()
