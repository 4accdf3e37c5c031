"""cordon run"""

from __future__ import annotations

import argparse
import json
import os

from .._errors import CordonError
from .._sandbox.command import streams
from .._sandbox.lifecycle import seccomp_calls
from .._sandbox.lifecycle.stored import StoredSandbox
from .._sandbox.oneshot import oneshot
from .._sandbox.spec import options, secrets, values
from .._store.store import Store
from . import command, console, signals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Each sandbox option's flags, the name of its value (None for a switch) and its help. Lists repeat their flag.
_FLAGS = {
    "image": ("--image", "NAME", "the image, or 'host'; without this flag, the first word names it"),
    "profile": ("--profile", "NAME", "default, strict, system or app"),
    "runtime": ("--runtime", "NAME", "auto, runc, crun or runsc"),
    "use_entrypoint": ("--use-entrypoint", None, "run the image's Entrypoint before the command or its Cmd"),
    "hostname": ("--hostname", "NAME", "the hostname"),
    "volumes": ("-v --volume", "SRC:DST[:ro]", "mount a path of the node; a JSON object allows any character"),
    "secrets": ("--secret", "NAME=FILE", "give it a copy of a file, as /run/secrets/NAME"),
    "tmpfs": ("--tmpfs", "DST[:OPTIONS]", "keep a path in memory"),
    "shm_size": ("--shm-size", "SIZE", "the size of /dev/shm"),
    "read_only": ("--read-only", None, "make the root read-only"),
    "network": ("--network", "KIND", "none, private or host"),
    "networks": ("--join", "NETWORK", "join a network; a JSON object can give an address and aliases"),
    "outbound": ("--outbound", "HOST[:PORT]", "allow only these from a private network; '' allows nothing"),
    "ports": ("-p --port --publish", "PORTS", "publish [ADDRESS:]NODE_PORT:PORT[/udp] from a private network"),
    "seccomp": ("--seccomp", "POLICY", "a seccomp policy, or 'unconfined'"),
    "seccomp_mode": ("--seccomp-mode", "MODE", "enforce; explain, to be told of denied calls; learn, of used ones too"),
    "capabilities": ("--capability", "NAME", "a capability of root; 'profile' keeps those of the profile"),
    "new_privileges": ("--new-privileges", "WHEN", "whether setuid programs work: never, become or always"),
    "grants": ("--grant", "NAME[=VALUE]", "what of the node's files and desktop it may reach; VALUE may be JSON"),
    "app_id": ("--app-id", "NAME", "the application's name, in the app profile"),
    "app_dir": ("--app-dir", "DIR", "what to mount on /app, in the app profile"),
    "stop_timeout": ("--stop-timeout", "SECONDS", "how long 'cordon stop' waits before it kills"),
    "uid_map": ("--uid-map", "IN:NODE:COUNT", "for root, the node's UIDs to use"),
    "gid_map": ("--gid-map", "IN:NODE:COUNT", "for root, the node's GIDs to use"),
    "id_count": ("--id-count", "COUNT", "how many user and group IDs the sandbox needs"),
    "reuse_ids": ("--reuse-ids", None, "for root, share IDs with another sandbox if need be"),
    "map_owner": ("--map-owner", None, "let gVisor run with your ID, to use private volumes"),
    "private_sysctls": ("--private-sysctls", None, "give a system its own copies of the node-wide sysctls"),
    "node_conntrack_max": ("--node-conntrack-max", "COUNT", "for root, raise the node's nf_conntrack_max"),
    "runsc_path": ("--runsc-path", "FILE", "where runsc is"),
    "runsc_checksum": ("--runsc-checksum", "sha512:HEX", "the checksum that runsc must have"),
    "runsc_flags": ("--runsc-flag", "FLAG", "one more flag for runsc, as in --runsc-flag=--strace"),
    "runsc_debug": ("--runsc-debug", None, "keep runsc's debug log, and say where"),
    "selinux_label": ("--selinux-label", "LABEL", "the SELinux label of the sandbox, or of runsc"),
}
_LIMITS = {
    "memory": ("SIZE", "limit memory and swap together"),
    "cpus": ("CORES", "limit CPU time"),
    "pids": ("COUNT", "limit processes and threads"),
    "nofile": ("COUNT", "limit each process's open files"),
    "disk": ("SIZE", "limit what is written to the sandbox's own files"),
}
_TYPES = {"int": int, "float": float}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "cordon run [FLAGS] {IMAGE | --image IMAGE} [--] COMMAND [ARGUMENT ...]"
    command.add_arguments(parser)
    for name, (flags, value, text) in _FLAGS.items():
        option = options.SANDBOX_OPTIONS[name]
        kind: dict[str, Any] = {"action": "store_const", "const": True}
        if value:
            kind = {"metavar": value, "type": _TYPES.get(option["type"]), "choices": option.get("choices")}
            kind["action"] = "append" if option["type"] in ("list", "raw") else "store"
        parser.add_argument(*flags.split(), dest=name, help=text, **kind)
    for name, (value, text) in _LIMITS.items():
        limit = options.SANDBOX_OPTIONS["limits"]["options"][name]
        parser.add_argument(f"--{name}", metavar=value, type=_TYPES.get(limit["type"], str), help=text)
    parser.add_argument("--rm", action="store_true", help="no effect: the sandbox is always removed")
    parser.add_argument("-t", "--tty", action="store_true", help=argparse.SUPPRESS)


def main(arguments: argparse.Namespace) -> int:
    if arguments.tty:
        raise CordonError("cordon run gives no terminal.", "Drop -t, or use cordon exec in a running sandbox.")
    wanted = sandbox_options(arguments)
    streams.check_timeout(arguments.timeout)
    store = Store(arguments.state_dir)
    store.prepare()
    with oneshot.started(store, wanted, arguments.timeout) as run:
        signals.forward_to(run.task)
        console.warn(run.warnings)

        def pump(stdout: streams.Sink, stderr: streams.Sink) -> int:
            ended = run.pump(0, stdout, stderr)
            console.warn(["The sandbox ran out of memory."] if ended.out_of_memory else [])
            if refused := run.refusals()["refused"]:
                console.warn([f"outbound refused: {', '.join(refused)}"])
            if wanted.get("seccomp_mode", "enforce") != "enforce":
                _tell_of_calls(run.sandbox, arguments)
            return ended.status

        return command.deliver(pump, arguments)


def _tell_of_calls(sandbox: StoredSandbox, arguments: argparse.Namespace) -> None:
    calls = seccomp_calls.as_result(sandbox)
    arguments.findings = {"seccomp_calls": calls}
    console.warn(list(filter(None, [seccomp_calls.explanation(sandbox)])))
    if calls["used"] and not arguments.json:
        console.warn([f"Calls used: {' '.join(each['name'] for each in calls['used'])}"])


def sandbox_options(arguments: argparse.Namespace) -> dict[str, Any]:
    wanted = options.given(vars(arguments))
    words = command.without_separator(arguments.words)
    if "image" not in wanted:
        if not words:
            raise CordonError("Give an image and a command.", "For example: cordon run host id")
        wanted["image"], words = words[0], command.without_separator(words[1:])
    if not arguments.use_entrypoint:
        command.refuse_late_flag(words, "image")
    wanted.update(
        command=words,
        env=command.environment(arguments.env),
        limits={name: getattr(arguments, name) for name in _LIMITS},
        volumes=[_volume(each) for each in arguments.volumes or []],
    )
    if arguments.networks:
        wanted["networks"] = [_json("--join", each) if each.startswith("{") else each for each in arguments.networks]
    if arguments.secrets:
        wanted["secrets"] = list(map(_secret, arguments.secrets))
    if arguments.grants:
        wanted["grants"] = _grants(arguments.grants)
    wanted.update({name: _absolute(wanted[name]) for name in ("app_dir", "runsc_path") if name in wanted})
    return wanted


def _absolute(path: str) -> str:
    # Not abspath, which would read "link/.." as text.
    return path if not path or path.startswith(("/", "~")) else os.path.join(os.getcwd(), path)


def _volume(text: str) -> object:
    if text.startswith("{"):
        return _json("--volume", text)
    source, colon, _ = text.partition(":")
    if not source or source.startswith(("/", "~")) or not colon:
        return text
    return {**values.volume(f"/{text}")._asdict(), "src": _absolute(source)}


def _secret(text: str) -> dict[str, str]:
    name, _, path = text.partition("=")
    try:
        with open(path, "rb") as stream:
            return {"name": name, "content": stream.read(secrets.MAX_BYTES + 1).decode(errors="surrogateescape")}
    except OSError as error:  # The path is left out, since it may be the secret itself.
        raise CordonError(f"Cannot read the file of a --secret: {error.strerror}.", "Write NAME=FILE.") from None


def _grants(entries: list[str]) -> dict[str, Any]:
    grants: dict[str, Any] = {}
    for name, equals, text in (entry.partition("=") for entry in entries):
        if name == "paths" and not text:
            raise CordonError("--grant paths needs a value.", "Write --grant paths=DIR, once for each.")
        value = _json("--grant", text) if text.startswith(("{", "[")) else text if equals else True
        if name == "paths":
            added = value if isinstance(value, list) else [_absolute(text) if value == text else value]
            value = [*grants.get(name, []), *added]
        grants[name] = value
    return grants


def _json(flag: str, text: str) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise CordonError(f"The value of {flag} is not valid JSON: {error}.") from None
