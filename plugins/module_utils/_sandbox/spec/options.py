"""The sandbox options, as an Ansible argument spec. None has a default here, because profiles supply those."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Options = dict[str, Any]  # As a user wrote them, or as Ansible describes them.


SANDBOX_OPTIONS: Options = {
    "image": {"type": "str"},
    "profile": {"type": "str"},
    "runtime": {"type": "str", "choices": ["auto", "runc", "crun", "runsc"]},
    "command": {"type": "raw"},
    "use_entrypoint": {"type": "bool"},
    "user": {"type": "str"},
    "env": {"type": "dict"},
    "secrets": {"type": "raw", "no_log": False},  # DiscreetModule hides it.
    "workdir": {"type": "str"},
    "hostname": {"type": "str"},
    "volumes": {"type": "list", "elements": "raw"},
    "tmpfs": {"type": "list", "elements": "str"},
    "shm_size": {"type": "str"},
    "read_only": {"type": "bool"},
    "network": {"type": "str", "choices": ["none", "private", "host"]},
    "networks": {"type": "list", "elements": "raw"},
    "outbound": {"type": "list", "elements": "raw"},
    "ports": {"type": "list", "elements": "raw"},
    "limits": {
        "type": "dict",
        "options": {
            "memory": {"type": "str"},
            "cpus": {"type": "float"},
            "pids": {"type": "int"},
            "nofile": {"type": "int"},
            "disk": {"type": "str"},
        },
    },
    "seccomp": {"type": "str"},
    "seccomp_mode": {"type": "str", "choices": ["enforce", "explain", "learn"]},
    "capabilities": {"type": "list", "elements": "str"},
    "new_privileges": {"type": "str", "choices": ["never", "become", "always"]},
    "grants": {"type": "raw"},
    "app_id": {"type": "str"},
    "app_dir": {"type": "str"},
    "stop_timeout": {"type": "int"},
    "uid_map": {"type": "list", "elements": "raw"},
    "gid_map": {"type": "list", "elements": "raw"},
    "id_count": {"type": "int"},
    "reuse_ids": {"type": "bool"},
    "map_owner": {"type": "bool"},
    "private_sysctls": {"type": "bool"},
    "node_conntrack_max": {"type": "int"},
    "runsc_path": {"type": "str"},
    "runsc_checksum": {"type": "str"},
    "runsc_flags": {"type": "list", "elements": "str"},
    "runsc_debug": {"type": "bool"},
    "selinux_label": {"type": "str"},
}
CLONE = "_clone"  # What a rehearsal has in the place of an image. See plan/inputs.py.
CUSTOM_PROFILE = "_custom_profile"  # The controller spells out a profile of the user's own under this name.


def given(params: Options) -> Options:
    """The sandbox options that a task has set."""
    return {name: params[name] for name in (*SANDBOX_OPTIONS, CUSTOM_PROFILE) if params.get(name) is not None}
