"""`docker exec` and `podman exec` for a verifier. Testinfra reaches a container in that way, and in no other."""

from __future__ import annotations

import argparse
import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import NoReturn

from ansible_collections.cordon.linux.plugins.plugin_utils._molecule import command_lines, routes

_SECRETS = ("_pass", "_password", "_passphrase", "_private_key")
_FAILED = 125  # As the engines have it, when the fault is not the command's.


def needs_password(folder: Path) -> bool:
    hosts = routes.read(str(folder)).values()
    return any(value for host in hosts for name, value in host.items() if name.endswith(_SECRETS))


def main(script: Path, arguments: list[str]) -> NoReturn:
    given, hosts = _as_exec(arguments), routes.read(str(script.parents[2]))
    if not given or given.container not in hosts:
        _leave_to_engine(script, arguments, list(hosts))
    flags = [f"--env={each}" for each in given.env]
    flags += [f"--{name}={value}" for name in ("user", "workdir") if (value := getattr(given, name))]
    if not given.interactive:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    argv = shlex.split(command_lines.execute(hosts[given.container], flags, given.command))
    os.execvp(argv[0], argv)


def _as_exec(arguments: list[str]) -> argparse.Namespace | None:
    verb, *rest = (arguments[1:] if arguments[:1] == ["container"] else arguments) or [""]
    if verb != "exec":
        return None
    parser = argparse.ArgumentParser(prog="exec in a sandbox", allow_abbrev=False)
    parser.add_argument("-u", "--user")
    parser.add_argument("-w", "--workdir")
    parser.add_argument("-e", "--env", action="append", default=[])
    parser.add_argument("-i", "--interactive", action="store_true")
    parser.add_argument("-t", "--tty", action="store_true", help="no effect")
    parser.add_argument("container")
    parser.add_argument("command", nargs=argparse.REMAINDER)
    return parser.parse_args(rest)


def _leave_to_engine(script: Path, arguments: list[str], instances: list[str]) -> NoReturn:
    """It is never asked about an instance: it might have a container of that name, and answer for that."""
    elsewhere = os.pathsep.join(each for each in os.get_exec_path() if Path(each) != script.parent)
    real = shutil.which(script.name, path=elsewhere)
    if real and not set(arguments) & set(instances):
        os.execv(real, [real, *arguments])
    print(
        f"The instances ({', '.join(instances)}) are sandboxes, and `{script.name} exec` is the only command of"
        f" {script.name} that reaches them. Have a task on the instance do this instead.",
        file=sys.stderr,
    )
    sys.exit(_FAILED)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
