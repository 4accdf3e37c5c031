"""Options and a profile become one normalised spec. Two sandboxes are alike exactly when their specs are equal."""

from __future__ import annotations

import re

from ..._errors import CordonError
from ..._store.location import check_name
from ..._tuples import NamedTuple
from . import grants, networking, secrets, values
from .options import CUSTOM_PROFILE
from .profiles import COMMON, PROFILES
from .secrets import Secret

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Sequence, TypedDict

    from ..._store.ids import IdRows
    from .options import Options

    class StoredSpec(TypedDict):
        """A spec as JSON. These are the keys that code asks for by name."""

        command: list[str]
        use_entrypoint: bool
        profile: str
        runtime: str
        traits: list[str]
        env: dict[str, str]
        secrets: list[dict[str, str]]
        volumes: list[dict[str, Any]]
        limits: dict[str, float]
        networks: list[networking.StoredMembership]
        outbound: list[str] | None
        seccomp: str
        seccomp_mode: str
        capabilities: list[str]
        app_id: str
        stop_timeout: int
        node_conntrack_max: int
        uid_map: list[list[int]]
        gid_map: list[list[int]]


_MINIMUM_LIMITS = {"memory": 4 * 1024 * 1024, "cpus": 0.01, "pids": 2, "nofile": 16, "disk": 4 * 1024 * 1024}
_SIZES = ("memory", "disk")
_MAX_IDS = 2**28
_MAX_MOUNTS = 256


class Spec(NamedTuple):
    """A field that is added to this needs a default, which describes the sandboxes that were stored without it."""

    image: str
    profile: str
    traits: tuple[str, ...]
    runtime: str
    command: tuple[str, ...]
    use_entrypoint: bool
    user: str
    env: tuple[tuple[str, str], ...]
    workdir: str
    hostname: str
    volumes: tuple[values.Volume, ...]
    tmpfs: tuple[values.Tmpfs, ...]
    shm_size: int
    read_only: bool
    network: str
    ports: tuple[values.Port, ...]
    limits: tuple[tuple[str, float], ...]
    seccomp: str
    capabilities: tuple[str, ...]
    new_privileges: str
    grants: grants.Grants
    app_id: str
    app_dir: str
    stop_timeout: int
    uid_map: IdRows
    gid_map: IdRows
    reuse_ids: bool
    map_owner: bool
    node_conntrack_max: int
    runsc_path: str
    runsc_checksum: str
    runsc_flags: tuple[str, ...]
    runsc_debug: bool
    selinux_label: str
    id_count: int = 0
    private_sysctls: bool = False
    networks: tuple[networking.Membership, ...] = ()
    outbound: tuple[str, ...] | None = None
    seccomp_mode: str = "enforce"
    secrets: tuple[Secret, ...] = ()

    @property
    def has_router(self) -> bool:
        return bool(self.networks) or self.outbound is not None

    def as_data(self) -> StoredSpec:
        """The spec as it reads back from JSON."""
        data = _plain(self)
        data.update(env=dict(self.env), limits=dict(self.limits))
        return data


def with_defaults(stored: StoredSpec) -> StoredSpec:
    """A spec that an earlier release stored, with the fields that have been added since."""
    defaults: Any = {name: _plain(value) for name, value in Spec._field_defaults.items()}
    defaults.update(stored)
    return defaults


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        return {name: _plain(item) for name, item in value._asdict().items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def build(name: str | None, options: Options) -> Spec:
    """A one-shot run has no name, and so no data folder that lasts unless it is given an app_id."""
    settings = _with_profile(options)
    if not settings.get("image"):
        raise CordonError("A sandbox needs an image.", "Set image, to 'host' for the built-in one.")
    granted = grants.parse(settings.get("grants", {}))
    app_id = (settings.get("app_id") or name) if "application" in settings["traits"] else None
    volumes = tuple(sorted({values.volume(each) for each in settings.get("volumes", [])}))
    spec = Spec(
        image=check_name("image", settings["image"]),
        profile=settings["profile"],
        traits=tuple(settings["traits"]),
        runtime=settings["runtime"],
        command=values.command(settings.get("command", [])),
        use_entrypoint=bool(settings.get("use_entrypoint")),
        user=_user(settings.get("user", "")),
        env=values.environment(settings.get("env", {})),
        workdir=values.inside_path("workdir", settings["workdir"]) if settings.get("workdir") else "",
        hostname=_hostname(settings.get("hostname") or (name or "sandbox").replace("_", "-")[:63]),
        volumes=volumes,
        tmpfs=_tmpfs(settings, volumes),
        shm_size=values.size("shm_size", settings["shm_size"]),
        read_only=bool(settings.get("read_only")),
        network=settings.get("network") or ("host" if granted.network else "none"),
        ports=tuple(sorted({values.port(each) for each in settings.get("ports", [])})),
        limits=_limits(settings.get("limits", {})),
        seccomp=check_name("policy", settings["seccomp"]),
        capabilities=values.capabilities(settings.get("capabilities", [])),
        new_privileges=settings["new_privileges"],
        grants=granted,
        app_id=check_name("application", app_id) if app_id else "",
        app_dir=values.node_path("app_dir", settings["app_dir"]) if settings.get("app_dir") else "",
        stop_timeout=settings["stop_timeout"],
        uid_map=values.id_rows("uid_map", settings.get("uid_map") or settings.get("gid_map") or []),
        gid_map=values.id_rows("gid_map", settings.get("gid_map") or settings.get("uid_map") or []),
        reuse_ids=bool(settings.get("reuse_ids")),
        map_owner=bool(settings.get("map_owner")),
        node_conntrack_max=settings.get("node_conntrack_max", 0),
        runsc_path=values.node_path("runsc_path", settings["runsc_path"]) if settings.get("runsc_path") else "",
        runsc_checksum=settings.get("runsc_checksum", "").strip().lower(),
        runsc_flags=tuple(values.text("A runsc flag", each) for each in settings.get("runsc_flags", [])),
        runsc_debug=bool(settings.get("runsc_debug")),
        selinux_label=values.text("selinux_label", settings.get("selinux_label", "")),
        id_count=settings.get("id_count", 0),
        private_sysctls=bool(settings.get("private_sysctls")),
        networks=networking.networks(settings.get("networks", [])),
        outbound=networking.outbound(settings.get("outbound")),
        seccomp_mode=settings.get("seccomp_mode", "enforce"),
        secrets=secrets.parse(settings.get("secrets", {})),
    )
    _check_combinations(spec)
    return spec


def _with_profile(options: Options) -> Options:
    """Later layers replace earlier ones, but add to env, limits and tmpfs, and may extend the capabilities."""
    name = options.get("profile", "default")
    custom = options.get(CUSTOM_PROFILE) or {"base": name, "options": {}}
    if custom["base"] not in PROFILES:
        hint = values.suggestion(name, list(PROFILES)) or "A playbook can define more, in the variable cordon_profiles."
        raise CordonError(f"There is no profile {name!r}. The built-in ones are {', '.join(PROFILES)}.", hint)
    settings = {**COMMON, "profile": name}
    for layer in (PROFILES[custom["base"]], custom["options"], options):
        settings = merge_options(settings, layer)
    return settings


def merge_options(below: Options, above: Options) -> Options:
    merged = {**below, **above}
    if "env" in above:
        merged["env"] = {**below.get("env", {}), **above["env"]}
    if "limits" in above:
        set_here = {name: value for name, value in above["limits"].items() if value is not None}
        merged["limits"] = {**below.get("limits", {}), **set_here}
    if "tmpfs" in above:
        merged["tmpfs"] = [*below.get("tmpfs", []), *above["tmpfs"]]
    if "profile" in above.get("capabilities", []):
        added = [each for each in above["capabilities"] if each != "profile"]
        merged["capabilities"] = [*below.get("capabilities", ["profile"] if "traits" not in below else []), *added]
    return merged


def _user(value: object) -> str:
    user = values.text("user", value)
    if user and not re.fullmatch(r"[^:\s]{1,256}(:[^:\s]{1,256})?", user):
        raise CordonError(f"{user!r} is not a user.", "Write a name or a UID, and then :group if you like.")
    return user


def _hostname(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", name):
        raise CordonError(f"{name!r} is not a hostname.", "Use up to 64 ASCII letters, digits, '.' and '-'.")
    return name


def _tmpfs(settings: Options, volumes: Sequence[values.Volume]) -> tuple[values.Tmpfs, ...]:
    """The last entry for a path counts, and a volume there counts before any."""
    listed = [*(["/tmp"] if settings.get("read_only") else []), *settings.get("tmpfs", [])]
    by_path = {each.dst: each for each in map(values.tmpfs, listed)}
    return tuple(by_path[path] for path in sorted(by_path.keys() - {each.dst for each in volumes}))


def _limits(given: Options) -> tuple[tuple[str, float], ...]:
    limits = {name: values.size(f"limits.{name}", value) if name in _SIZES else value for name, value in given.items()}
    for name, value in limits.items():
        if not _MINIMUM_LIMITS[name] <= value < 2**63:
            raise CordonError(f"limits.{name} is {given[name]}.", f"Make it at least {_MINIMUM_LIMITS[name]}.")
    return tuple(sorted(limits.items()))


def _check_combinations(spec: Spec) -> None:
    targets = [each.dst for each in (*spec.volumes, *spec.grants.paths)]
    mounted = [*targets, *(each.dst for each in spec.tmpfs)]
    listeners = [each[:3] for each in spec.ports]
    desktop = spec.grants._replace(home="", paths=(), network=False, writable_app=False, writable_usr=False)
    gvisor = spec.runtime == "runsc"
    rules = [
        (len(mounted) > _MAX_MOUNTS, f"There are over {_MAX_MOUNTS} mounts.", "Use fewer."),
        (len(set(targets)) < len(targets), f"Two volumes share the target {_repeated(targets)}.", "Remove one."),
        (len(set(listeners)) < len(listeners), f"The node's {_repeated(listeners)} is published twice.", "Remove one."),
        (spec.ports and spec.network != "private", "Ports need a private network.", "Set network: private."),
        (
            spec.outbound is not None and spec.network != "private",
            "outbound needs a private network.",
            "Set network: private.",
        ),
        (spec.networks and spec.network == "host", "networks contradicts network: host.", "Use none or private."),
        (spec.grants.network and spec.network != "host", "grants.network contradicts network.", "Remove one."),
        (not 0 <= spec.stop_timeout <= 86400, "stop_timeout is out of range.", "Give 0 to 86400 seconds."),
        (not 0 <= spec.id_count <= _MAX_IDS, "id_count is out of range.", f"Give up to {_MAX_IDS}."),
        (spec.id_count and spec.uid_map, "id_count cannot be used together with uid_map.", "Remove id_count."),
        (
            spec.private_sysctls and "machine" not in spec.traits,
            "private_sysctls needs the system profile, since no other can write to /proc/sys.",
            "Set profile: system.",
        ),
        (
            any(
                each.dst == "/sys/fs/cgroup" and not (each.read_only and "machine" not in spec.traits)
                for each in spec.volumes
            ),
            "A sandbox needs no volume of /sys/fs/cgroup: the system profile gives systemd cgroups of its own.",
            "Leave it out.",
        ),
        (
            spec.secrets and any(f"{each}/".startswith(f"{secrets.FOLDER}/") for each in mounted),
            f"A volume or a tmpfs lies at {secrets.FOLDER}, where the secrets go.",
            "Move it.",
        ),
        (spec.app_dir and "application" not in spec.traits, "app_dir needs the app profile.", "Use a volume."),
        (gvisor and "machine" in spec.traits, "The system profile cannot run under gVisor.", "Use runc or crun."),
        (gvisor and "application" in spec.traits, "The app profile cannot run under gVisor.", "Use strict."),
        (
            gvisor and spec.seccomp_mode != "enforce",
            f"seccomp_mode: {spec.seccomp_mode} cannot work under gVisor, whose kernel tells no listener of calls.",
            "Use runtime: runc or crun for this. A policy that is learned there can be enforced under gVisor.",
        ),
        (gvisor and any(desktop), "gVisor cannot pass on sockets, devices or IPC.", "Drop those grants, or use runc."),
        (
            not all(flag.startswith("-") for flag in spec.runsc_flags),
            "One of runsc_flags is not a flag.",
            "Write each as --name or --name=value.",
        ),
    ]
    for broken, cause, remedy in rules:
        if broken:
            raise CordonError(cause, remedy)


def _repeated(items: Sequence[object]) -> object:
    return next((each for each in items if items.count(each) > 1), None)
