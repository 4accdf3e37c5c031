"""The command lines that run something in an instance without Ansible. Importing this needs no Ansible either."""

from __future__ import annotations

import shlex
from typing import Any, Sequence

_SHELL = "command -v bash >/dev/null && exec bash -l; exec sh -l"
_DATA_HOME = '$([ "$(id -u)" = 0 ] && echo /var/lib || echo "${XDG_DATA_HOME:-$HOME/.local/share}")'
_DEFAULT_STORE = f'"${{CORDON_STATE_DIR:-{_DATA_HOME}/cordon}}"'
SSH_FLAGS = {
    "-l": ("ansible_ssh_user", "ansible_user"),
    "-p": ("ansible_ssh_port", "ansible_port"),
    "-i": ("ansible_ssh_private_key_file", "ansible_private_key_file"),
}


def login(host: dict[str, Any]) -> str:
    """It gives a terminal a shell in the sandbox which these host variables reach."""
    return _in_sandbox(host, [], ["sh", "-c", _SHELL], ["-t"])


def execute(host: dict[str, Any], flags: Sequence[str], words: Sequence[str]) -> str:
    """It passes on the command's streams as they are. The flags are those of `cordon exec`."""
    return _in_sandbox(host, ["--no-tty", *flags], words, ["-T", "-o", "LogLevel=ERROR"])


def _in_sandbox(host: dict[str, Any], flags: Sequence[str], words: Sequence[str], ssh_flags: Sequence[str]) -> str:
    store = str(host.get("cordon_state_dir") or "")
    folder = f'"$HOME"/{shlex.quote(store[2:])}' if store.startswith("~/") else store and shlex.quote(store)
    arguments = shlex.join([*flags, host["cordon_sandbox"], "--", *words])
    argv = ["sh", "-c", f"exec {folder or _DEFAULT_STORE}/bin/cordon exec {arguments}"]
    if host["cordon_node_become"]:
        method = str(host["cordon_node_become_method"]).rpartition(".")[2]
        program, user = host.get("cordon_node_become_exe") or method, str(host["cordon_node_become_user"])
        argv = [program, user, "-c", shlex.join(argv)] if method == "su" else [program, "-u", user, *argv]
    if host["cordon_via"] == "local":
        return shlex.join(argv)
    ssh = [host.get("ansible_ssh_executable", "ssh"), *ssh_flags]
    for flag, names in SSH_FLAGS.items():
        ssh += next(([flag, str(host[name])] for name in names if name in host), [])
    for name in ("ansible_ssh_args", "ansible_ssh_common_args", "ansible_ssh_extra_args"):
        ssh += shlex.split(host.get(name, ""))
    return shlex.join([*ssh, "--", str(host.get("ansible_ssh_host") or host["ansible_host"]), shlex.join(argv)])
