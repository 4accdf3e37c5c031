"""The shape of a keeper's plan, and of what the keeper reports. Import this only under TYPE_CHECKING."""

from __future__ import annotations

from typing import Any, Dict, List, Literal, Sequence, TypedDict, Union

from .._errors import Kind
from .._store.ids import IdMap

Oci = Dict[str, Any]  # A document of the OCI runtime specification, or a part of one.
Owner = List[int]  # A UID and a GID, as the keeper sees them.
Idmap = Literal["", "wanted", "required"]


class Folder(TypedDict):
    do: Literal["folder"]
    path: str
    mode: int
    owner: Owner | None  # By default the sandbox's root.


class File(TypedDict):
    do: Literal["file"]
    path: str
    content: str
    mode: int


class Symlink(TypedDict):
    do: Literal["symlink"]
    path: str
    target: str


class MountPoint(TypedDict):
    """A folder, unless something is there or a link leads elsewhere."""

    do: Literal["mount_point"]
    path: str


class Tmpfs(TypedDict):
    do: Literal["tmpfs"]
    path: str
    size: int  # 0 leaves it to the kernel.


class Bind(TypedDict):
    """Attach a path of the node, with the mounts below it."""

    do: Literal["bind"]
    path: str
    source: str
    attributes: int
    idmap: Idmap
    mount_point: str  # Also make this, as a file or a folder to match.
    hide: Sequence[str]
    create: bool
    inode: list[int] | None  # The device and inode that the source must still have.


class Disk(TypedDict):
    """Mount a bounded filesystem in the sandbox's folder. It comes before the steps whose paths lie on it."""

    do: Literal["disk"]
    folder: str
    memory: int  # The size of a tmpfs. With 0, it is the folder's image file.


class Overlay(TypedDict):
    do: Literal["overlay"]
    path: str
    lowers: list[str]
    upper: str  # This and `work` are the node's.
    work: str
    volatile: bool


class NodeMount(TypedDict):
    path: str
    device: str  # As the node's mount table names it.
    tree: str  # The path of the mount whose overlay this shows: its own, or for a bind mount another's.
    within: str  # Where in that overlay.
    attributes: int
    hide: list[str]  # Paths of the node.


class Clone(TypedDict):
    """Assemble the node's own filesystems, each under an overlay. Parents come first."""

    do: Literal["clone"]
    path: str
    mounts: list[NodeMount]
    own_files: str


class Restrict(TypedDict):
    do: Literal["restrict"]
    path: str
    attributes: int


class ReadOnlyView(TypedDict):
    """Attach a part of the stage again, so that the keeper can write what the sandbox can only read."""

    do: Literal["read_only_view"]
    path: str
    source: str


class BindFromImage(TypedDict):
    """Attach a part of an image, or an empty folder if it has no such part."""

    do: Literal["bind_from_image"]
    path: str
    image: str
    source: str
    attributes: int
    mount_point: str


class LinkEntries(TypedDict):
    """Link to each entry of /etc in an untrusted tree whose name starts in one of the given ways."""

    do: Literal["link_entries"]
    path: str
    tree: str
    target: str
    prefixes: list[str]


class HoldReference(TypedDict):
    """Take a read lock on a tree's .ref file, if it has one, for as long as the keeper lives."""

    do: Literal["hold_reference"]
    path: str


Step = Union[
    Folder,
    File,
    Symlink,
    MountPoint,
    Tmpfs,
    Bind,
    Clone,
    Disk,
    Overlay,
    Restrict,
    ReadOnlyView,
    BindFromImage,
    LinkEntries,
    HoldReference,
]


class Accounts(TypedDict):
    ids: IdMap | None  # Those that exist inside. None is all.
    added: dict[str, str]  # Lines to read after those of its passwd and group.
    groups: bool  # Whether a process can have supplementary groups.
    writable: list[str] | None  # Where a home can be. None is anywhere.


class Boot(TypedDict):
    args: list[str] | None  # For systemd, if the image has it. With None, the sandbox's command executes it.
    wrapper: list[str]  # A command that prepares the way, and then executes systemd.


class Sysctls(TypedDict):
    """What the sandbox gets its own copy of, as paths below /proc/sys."""

    files: list[str]
    folders: list[str]  # Less the keys in them that the kernel keeps for each namespace.


class Secrets(TypedDict):
    files: list[dict[str, str]]  # As _sandbox/spec/secrets.py describes them.
    ids: IdMap  # From the sandbox's to the keeper's.


class Cgroup(TypedDict):
    name: str
    limits: dict[str, float]
    delegate: bool
    background: bool  # Whether it gives way to the node's own work.


class Port(TypedDict):
    address: str
    node_port: int
    protocol: str
    port: int


class Network(TypedDict):
    helper: str
    ports: list[Port]
    privileged_ports: bool


class Link(TypedDict):
    """One interface of a sandbox that has a router."""

    network: str  # Its folder in the store. Empty if the link leads only outside.
    address: str
    subnet: str
    gateway: str


class Router(TypedDict):
    sandbox: str
    links: list[Link]
    firewall: list[str] | None  # This and the next are commands.
    resolver: list[str]
    ports_by_host: dict[str, list[int]]  # For the forwarder, which runs unless this is empty.
    lists_refusals: bool
    search_domains: list[str]


class RouterState(TypedDict):
    """router.json"""

    refused: list[str]
    refused_truncated: bool
    stopped_helpers: list[str]


class Listener(TypedDict):
    """For the seccomp modes explain and learn."""

    learns: bool
    enforced: Oci  # The filter that the listener goes by.
    loaded: Oci  # The one that announces calls to it, in the place of the configuration's own.
    unwatched: list[str]
    guards_setuid: bool


class KeeperPlan(TypedDict):
    id: str
    folder: str | None  # In the store.
    attached: bool
    privileged: bool
    outer_map: IdMap
    owner: Owner
    runtime_owner: Owner
    steps: list[Step]
    follow: dict[str, str]
    bus_proxies: list[list[str]]
    sysctls: Sysctls | None
    secrets: Secrets | None
    config: Oci
    outer_config: Oci | None  # Under gVisor, the sandbox that confines runsc.
    user: str
    first_user: str  # Of the first process, if that is another.
    accounts: Accounts
    new_privileges: str
    boot: Boot | None
    reboots: bool  # Whether a reboot inside starts it again.
    stop_signal: int
    stop_timeout: int
    timeout: float | None
    lifetime: float | None  # After so long without a request, the sandbox is removed.
    cgroup: Cgroup | None
    network: Network | None
    router: Router | None
    listener: Listener | None


class Assignment(TypedDict):
    """One attempt at a plan."""

    plan: KeeperPlan
    runtime: list[str]
    in_scope: bool  # Whether systemd has given the keeper a cgroup of its own.


class Started(TypedDict):
    pid: int
    booted: bool
    warnings: list[str]


class Health(TypedDict):
    """health.json"""

    status: str
    checks: int  # How many have run.
    failing_streak: int
    exit_code: int | None  # This and the rest are the latest check's.
    output: str
    at: float | None


class Ended(TypedDict):
    exit_code: int | None
    oom_killed: bool
    requested: bool
    runtime_failure: str
    abandoned: str  # Why the keeper ended a clone and dropped its files, if it did.
    lost_listener: str  # What became of the seccomp listener, if it ended first.
    at: float


class Report(TypedDict, total=False):
    keeper: str
    started: Started
    ended: Ended
    error: str
    kind: Kind
