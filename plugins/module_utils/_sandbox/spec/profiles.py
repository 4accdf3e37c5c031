"""The built-in profiles: defaults for the sandbox options, and a few traits that are not options."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .options import Options


PROFILES: dict[str, Options] = {
    "default": {
        "capabilities": [
            *("AUDIT_WRITE", "CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "NET_BIND_SERVICE"),
            *("SETFCAP", "SETGID", "SETPCAP", "SETUID", "SYS_CHROOT"),
        ],
        "new_privileges": "become",
        "seccomp": "default",
        "traits": ["many_users"],
    },
    "strict": {
        "runtime": "runsc",
        "user": "1000:1000",
        "read_only": True,
        "tmpfs": ["/tmp:noexec"],
        "limits": {"nofile": 4096},
        "seccomp": "strict",
        "traits": ["empty_sys"],
    },
    "system": {
        "user": "root",
        "capabilities": ["ALL"],
        "new_privileges": "always",
        "env": {"container": "cordon"},
        "tmpfs": ["/run:mode=755", "/run/lock", "/tmp"],
        "seccomp": "system",
        "stop_timeout": 60,
        "traits": ["many_users", "machine"],
    },
    "app": {
        "seccomp": "app",
        "traits": ["application"],
    },
}

# What a profile leaves unsaid.
COMMON: Options = {
    "runtime": "auto",
    "shm_size": "64m",
    "new_privileges": "never",
    "stop_timeout": 10,
}
