"""Parsers for the values of sandbox options. Each returns one normal form, so that equal meanings compare equal."""

from __future__ import annotations

import os
import re

from ..._errors import CordonError
from ..._tuples import NamedTuple

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..._store.ids import IdRows

MAX_PATH = 4095
CAPABILITIES = (
    "CHOWN DAC_OVERRIDE DAC_READ_SEARCH FOWNER FSETID KILL SETGID SETUID SETPCAP LINUX_IMMUTABLE NET_BIND_SERVICE"
    " NET_BROADCAST NET_ADMIN NET_RAW IPC_LOCK IPC_OWNER SYS_MODULE SYS_RAWIO SYS_CHROOT SYS_PTRACE SYS_PACCT"
    " SYS_ADMIN SYS_BOOT SYS_NICE SYS_RESOURCE SYS_TIME SYS_TTY_CONFIG MKNOD LEASE AUDIT_WRITE AUDIT_CONTROL SETFCAP"
    " MAC_OVERRIDE MAC_ADMIN SYSLOG WAKE_ALARM BLOCK_SUSPEND AUDIT_READ PERFMON BPF CHECKPOINT_RESTORE"
)
_VOLUME_KEYS = {
    **dict.fromkeys(("src", "source"), "src"),
    **dict.fromkeys(("dst", "dest", "destination", "target"), "dst"),
    **dict.fromkeys(("read_only", "readonly", "ro"), "read_only"),
    "mode": "mode",
}
_VOLUME_FORM = "Write /on/node:/in/sandbox, with :ro or :rw if you like, or a dict of src, dst and read_only."


class Volume(NamedTuple):
    dst: str
    src: str
    read_only: bool


class Tmpfs(NamedTuple):
    dst: str
    size: int | None
    mode: str
    executable: bool


class Port(NamedTuple):
    address: str
    node_port: int
    protocol: str
    port: int


def text(what: str, value: object) -> str:
    """Text that can reach a program unchanged. The message leaves the value out, since it may be a secret."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, (str, int, float)):
        raise CordonError(f"{what} must be text, not {type(value).__name__}.", "Put it in quotes.")
    if any(each == "\0" or "\ud800" <= each <= "\udfff" for each in str(value)):
        raise CordonError(f"{what} holds a NUL, or bytes that are not UTF-8.", "Remove them.")
    return str(value)


def boolean(what: str, value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise CordonError(f"{what} is {value!r}.", "Write true or false.")
    return word in ("true", "yes", "on", "1")


def size(what: str, value: object) -> int:
    match = re.fullmatch(r"([0-9]{1,19}(?:\.[0-9]{1,9})?) *(?:([kmgt])i?)?b?", str(value).strip().lower())
    if match:
        whole, _, fraction = match[1].partition(".")
        number = int(whole + fraction) * 1024 ** " kmgt".index(match[2] or " ") // 10 ** len(fraction)
        if 0 < number < 2**63:
            return number
    raise CordonError(f"{what} is {value!r}, which is not a size.", "Write a number above 0, then k, m, g or t: 512m.")


def inside_path(what: str, value: object) -> str:
    path = text(what, value)
    if not path.startswith("/") or ".." in path.split("/") or len(path.encode()) > MAX_PATH:
        raise CordonError(f"{what} is {path[:200]!r}.", "Give an absolute path in the sandbox, without '..'.")
    return "/" + "/".join(part for part in path.split("/") if part not in ("", "."))


def mount_point(what: str, value: object) -> str:
    path = inside_path(what, value)
    if path in ("/", "/dev") or f"{path}/".startswith("/proc/"):
        raise CordonError(f"{what} is {path!r}, where nothing may be mounted.", "Choose another path.")
    return path


def node_path(what: str, value: object) -> str:
    path = os.path.expanduser(text(what, value))
    if not path.startswith("/") or len(path.encode()) > MAX_PATH:
        raise CordonError(f"{what} is {path[:200]!r}.", "Give an absolute path on the node.")
    return "/" + "/".join(part for part in path.split("/") if part not in ("", "."))


def volume(value: object) -> Volume:
    if isinstance(value, dict):
        fields = {_VOLUME_KEYS.get(key, key): item for key, item in value.items()}
        valid = {"src", "dst"} <= set(fields) <= set(_VOLUME_KEYS.values()) and len(fields) == len(value) <= 3
    else:
        parts = text("A volume", value).split(":")
        fields, valid = dict(zip(("src", "dst", "mode"), parts)), len(parts) in (2, 3)
    mode = str(fields.get("mode", "rw")).strip().lower()
    if not valid or mode not in ("ro", "rw"):
        raise CordonError(f"{value!r} is not a volume.", _VOLUME_FORM)
    read_only = boolean("A volume's read_only", fields.get("read_only", mode == "ro"))
    return Volume(
        mount_point("A volume's target", fields["dst"]), node_path("A volume's source", fields["src"]), read_only
    )


def tmpfs(value: object) -> Tmpfs:
    path, _, options = text("A tmpfs", value).partition(":")
    if path.partition("=")[0] in ("size", "mode", "exec", "noexec"):
        raise CordonError(
            f"The tmpfs option {path[:200]!r} has no path before it.",
            "Ansible splits text at commas, so give tmpfs as a list.",
        )
    result = Tmpfs(mount_point("A tmpfs", path), None, "1777", True)
    for option in filter(None, (each.strip().lower() for each in options.split(","))):
        name, _, setting = option.partition("=")
        if name == "size":
            result = result._replace(size=size(f"The size of the tmpfs {path}", setting))
        elif name == "mode" and re.fullmatch("[01]?[0-7]{3}", setting):
            result = result._replace(mode=setting.zfill(4))
        elif option in ("exec", "noexec"):
            result = result._replace(executable=option == "exec")
        elif option not in ("rw", "nosuid", "nodev"):
            raise CordonError(f"The tmpfs {path} has the option {option!r}.", "Use size=, mode=, exec or noexec.")
    return result


def port(value: object) -> Port:
    pattern = r"(?:((?:\d{1,3}\.){3}\d{1,3}):)?(?:(\d{1,5}):)?(\d{1,5})(?:/(tcp|udp))?"
    match = re.fullmatch(pattern, value.strip().lower(), re.ASCII) if isinstance(value, str) else None
    if match:
        octets = [int(each) for each in (match[1] or "127.0.0.1").split(".")]
        result = Port(".".join(map(str, octets)), int(match[2] or match[3]), match[4] or "tcp", int(match[3]))
        if max(octets) < 256 and 0 < result.node_port < 65536 and 0 < result.port < 65536:
            return result
    # A bare number is refused too, because YAML reads an unquoted 2222:22 as one.
    raise CordonError(f"{value!r} is not a port to publish.", 'Write "[IPV4:]NODE_PORT:PORT[/udp]", in quotes.')


def environment(variables: dict[Any, Any]) -> tuple[tuple[str, str], ...]:
    for name in variables:
        if not text("A name in env", name) or "=" in str(name):
            raise CordonError(f"{str(name).partition('=')[0]!r}... is not a variable's name.", "Write NAME: value.")
    return tuple(sorted((str(name), text(f"The value of env.{name}", value)) for name, value in variables.items()))


def command(value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        import shlex

        try:
            value = shlex.split(value)
        except ValueError as error:
            raise CordonError(f"Cannot split the command into words: {error}.", "Give it as a list.") from error
    if not isinstance(value, (list, tuple, bool)):
        raise CordonError("The command must be a list of words.")
    return tuple(text("A word of the command", word) for word in ([value] if isinstance(value, bool) else value))


def capabilities(names: list[str]) -> tuple[str, ...]:
    known = CAPABILITIES.split()
    wanted = {re.sub("^CAP_", "", name.strip().upper()) for name in names}
    for name in wanted - {"ALL", *known}:
        raise CordonError(f"{name!r} is not a capability.", suggestion(name, known) or "See capabilities(7).")
    return tuple(f"CAP_{name}" for name in sorted(known if "ALL" in wanted else wanted))


def id_rows(what: str, rows: list[object]) -> IdRows:
    form = 'Write each as "ID_INSIDE:ID_ON_NODE:COUNT", in quotes.'
    parsed: list[tuple[int, int, int]] = []
    for row in rows:
        match = re.fullmatch(r"(\d{1,10}):(\d{1,10}):(\d{1,10})", str(row).strip(), re.ASCII)
        inside, outside, count = map(int, match.groups()) if match else (0, 0, 0)
        if not count or max(inside, outside) + count >= 2**32:
            raise CordonError(f"{row!r} in {what} is not a range of IDs.", form)
        if outside == 0:
            raise CordonError(f"{row!r} in {what} maps the node's root.", "Root inside is never root outside.")
        if any(-count < inside - i < n or -count < outside - o < n for i, o, n in parsed):
            raise CordonError(f"{row!r} in {what} overlaps an earlier range.", "Make them disjoint.")
        parsed.append((inside, outside, count))
    if parsed and min(parsed)[0] != 0:
        raise CordonError(f"{what} does not map ID 0.", form)
    return tuple(sorted(parsed))


def suggestion(name: str, known: list[str]) -> str:
    import difflib

    return "".join(f"Did you mean {each!r}?" for each in difflib.get_close_matches(name, known, 1))
