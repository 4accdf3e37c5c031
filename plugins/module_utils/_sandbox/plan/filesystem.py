"""The parts of the filesystem that every sandbox has: its image, the kernel's filesystems, and its names."""

from __future__ import annotations

import os

from ..._images import catalog
from ..._kernel.syscalls import MOUNT_ATTR_RDONLY
from ..._networks.addresses import NAMESERVER
from ..._store.store import Store
from ..spec.spec import Spec
from .identity import Identity
from .layout import ABOVE, BELOW, Layout
from .node_paths import is_within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._keeper.shapes import Router
    from .inputs import Image

_LOCKED = ("nosuid", "nodev", "noexec")
_MARKER = "/run/systemd/container"
ENGINE_MARKERS = {"docker": "/.dockerenv", "podman": "/run/.containerenv"}


def layer_folders(store: Store, image: Image, spec: Spec, identity: Identity) -> list[str]:
    """The image's layers, topmost first and each once."""
    layers = list(dict.fromkeys(reversed(image["layers"])))
    if identity.hides_owner and not spec.read_only:
        from . import reown

        return [reown.layer_for(store, each, identity.owner) for each in layers]
    return [catalog.layer_root(store, each) for each in layers]


def add_overlay(layout: Layout, path: str, layers: list[str], upper: str, work: str, volatile: bool = False) -> None:
    """Call this after whatever adds to the two layers on the stage."""
    lowers = [f"layers/{number}" for number in range(len(layers))]
    for lower, layer in zip(lowers, layers):
        layout.bind(os.path.realpath(layer), lower, MOUNT_ATTR_RDONLY, "required" if layout.idmapped else "")
    for name in (ABOVE, BELOW):
        layout.folder(name)
    lowers = [ABOVE, *lowers, BELOW]
    layout.steps.append(
        {"do": "overlay", "path": path, "lowers": lowers, "upper": upper, "work": work, "volatile": volatile}
    )


def add_kernel_filesystems(layout: Layout, spec: Spec, identity: Identity) -> None:
    terminal_group = [] if identity.inner.is_single else ["gid=5"]
    layout.mount("/proc", "proc", *_LOCKED)
    layout.mount("/dev", "tmpfs", "nosuid", "noexec", "mode=755", "size=64m")
    layout.mount("/dev/pts", "devpts", "nosuid", "noexec", "newinstance", "ptmxmode=0666", "mode=0620", *terminal_group)
    layout.mount("/dev/shm", "tmpfs", *_LOCKED, "mode=1777", f"size={spec.shm_size}")
    if "machine" in spec.traits and not spec.grants.ipc:
        layout.mount("/dev/mqueue", "mqueue", *_LOCKED)

    if "empty_sys" in spec.traits:
        layout.mount("/sys", "tmpfs", *_LOCKED, "ro", "mode=555")
    elif spec.network == "host" and spec.runtime != "runsc":  # Only the owner of a network may mount its sysfs.
        layout.share("/sys", "/sys", hide=["fs/cgroup"] if os.path.isdir("/sys/fs/cgroup") else [])
    else:
        layout.mount("/sys", "sysfs", *_LOCKED, "ro")

    for tmpfs in spec.tmpfs:
        options = [f"mode={tmpfs.mode}", "exec" if tmpfs.executable else "noexec"]
        layout.mount(tmpfs.dst, "tmpfs", "nosuid", "nodev", *options, *([f"size={tmpfs.size}"] if tmpfs.size else []))


def add_names(layout: Layout, spec: Spec, layer: str, router: Router | None = None) -> None:
    """These are ordinary files in a layer, not mounts, so tasks can edit and replace them."""
    own = router["links"][0]["address"] if router and spec.networks else "127.0.1.1"
    hosts = f"127.0.0.1\tlocalhost\n{own}\t{spec.hostname}\n::1\tlocalhost ip6-localhost ip6-loopback\n"
    layout.file(f"{layer}/etc/hostname", f"{spec.hostname}\n")
    layout.file(f"{layer}/etc/hosts", hosts)
    if spec.networks:  # With ndots:0, a member's name is tried before any search domain is added to it.
        search = _search_domains() if spec.network == "private" else ""
        layout.file(f"{layer}/etc/resolv.conf", f"nameserver {NAMESERVER}\noptions ndots:0\n{search}")
    elif spec.network == "private":
        layout.file(f"{layer}/etc/resolv.conf", f"nameserver {NAMESERVER}\n{_search_domains()}")
    elif spec.network == "host" and "application" not in spec.traits:
        layout.copy_if_present("/etc/resolv.conf", f"{layer}/etc/resolv.conf")


def add_container_marker(layout: Layout, spec: Spec) -> None:
    """Ansible reports this file's text as the virtualization_type. Unlike PID 1's variables, every user can read it."""
    named = dict(spec.env).get("container", "cordon")
    content = "container\n" if named == "cordon" else f"{named}\n"
    if named:
        _add_marker(layout, spec, _MARKER, content)
    if named in ENGINE_MARKERS:
        _add_marker(layout, spec, ENGINE_MARKERS[named], "")


def _add_marker(layout: Layout, spec: Spec, marker: str, content: str) -> None:
    if any(is_within(marker, each.dst) for each in (*spec.volumes, *spec.grants.paths)):
        return
    if any(is_within(marker, each.dst) for each in spec.tmpfs):
        path, name = layout.next_path(), os.path.basename(marker)
        layout.file(name, content)
        layout.read_only_view(name, path)
        layout.mount_staged(path, marker, read_only=True)
    else:
        layout.file(layout.base + marker, content)


def _search_domains() -> str:
    try:
        with open("/etc/resolv.conf", errors="replace") as stream:
            return "".join(line for line in stream if line.startswith(("search", "domain")))
    except OSError:
        return ""
