"""The filesystem of an app sandbox: a tmpfs that holds a runtime on /usr, a program on /app and one data folder."""

from __future__ import annotations

import os
import pwd

from ..._errors import CordonError
from ..._images import catalog
from ..._store.store import Store
from ..spec.spec import Spec
from ..spec.values import Volume
from . import host_image, node_paths
from .identity import Identity
from .layout import Layout, attributes

IMAGE = "image"  # Where the overlay is on the stage. Only parts of it are mounted.
_IMAGE_ETC = "/run/cordon/etc"
_IMAGE_ETC_NAMES = [*host_image.PUBLIC_ETC, "ssl", "pki", "os-release", "protocols", "services", "nsswitch.conf"]
_DATA_FOLDERS = ("cache", "config", "data")
_FOLLOWED = "/run/cordon/node"


def home() -> str:
    return os.path.normpath(os.path.expanduser("~"))


def data_folder(spec: Spec) -> str:
    return f"{home()}/.var/app/{spec.app_id or 'sandbox'}"


def make_data_folder(store: Store, spec: Spec) -> None:
    """Each level is checked before the next is made, since a sandbox that had the home may have left a link."""
    folder = home()
    for name in (".var", "app", spec.app_id):
        folder = os.path.join(node_paths.resolve(store, folder), name)
        if not os.path.lexists(folder):
            os.makedirs(folder, 0o700, exist_ok=True)
    for path in (os.path.join(node_paths.resolve(store, folder), name) for name in _DATA_FOLDERS):
        if not os.path.lexists(path):
            os.mkdir(path, 0o700)


def volumes(spec: Spec) -> list[Volume]:
    program = [Volume("/app", spec.app_dir, not spec.grants.writable_app)] if spec.app_dir else []
    return program + ([Volume(data_folder(spec), data_folder(spec), False)] if spec.app_id else [])


def add(layout: Layout, spec: Spec, identity: Identity) -> None:
    layout.base = "root"
    layout.tmpfs("root")
    for name, mode in {"/tmp": 0o1777, "/var": 0o755, "/var/tmp": 0o1777, home(): 0o700}.items():
        layout.folder(f"root{name}", mode=mode)
    for name in () if spec.app_id else _DATA_FOLDERS:  # Without an ID the data lasts only as long as the root.
        layout.folder(f"root{data_folder(spec)}/{name}", mode=0o700)
    _add_etc(layout, spec, identity)
    usr = _add_node_runtime(layout, spec) if spec.image == catalog.HOST else _add_image_runtime(layout, spec)
    _link_etc(layout, usr, "/usr/etc", [""])
    layout.hold_reference(usr)
    if not spec.app_dir and all(each.dst != "/app" for each in spec.volumes):
        layout.hold_reference(_share_from_image(layout, "/app", "/app", spec.grants.writable_app))
    layout.share_if_present("/usr/share/fonts", "/run/host/fonts")
    layout.env.update(
        PATH="/app/bin:/usr/bin",
        LD_LIBRARY_PATH="/app/lib",
        XDG_CONFIG_DIRS="/app/etc/xdg:/etc/xdg",
        XDG_DATA_DIRS="/app/share:/usr/share",
        **{f"XDG_{name.upper()}_HOME": f"{data_folder(spec)}/{name}" for name in _DATA_FOLDERS},
    )


def _add_node_runtime(layout: Layout, spec: Spec) -> str:
    if spec.grants.writable_usr:
        raise CordonError("The image 'host' is the node's own /usr, which is never writable.", "Use another image.")
    return host_image.add_programs(layout)


def _add_image_runtime(layout: Layout, spec: Spec) -> str:
    for name in host_image.USR_FOLDERS:
        layout.symlink(f"root/{name}", f"usr/{name}")
    _share_from_image(layout, "/etc", _IMAGE_ETC, writable=False)
    _link_etc(layout, IMAGE, _IMAGE_ETC, _IMAGE_ETC_NAMES)
    return _share_from_image(layout, "/usr", "/usr", spec.grants.writable_usr)


def _link_etc(layout: Layout, tree: str, target: str, prefixes: list[str]) -> None:
    layout.steps.append(
        {"do": "link_entries", "path": "root/etc", "tree": tree, "target": target, "prefixes": prefixes}
    )


def _share_from_image(layout: Layout, source: str, destination: str, writable: bool) -> str:
    path = layout.next_path()
    layout.steps.append(
        {
            "do": "bind_from_image",
            "path": path,
            "image": IMAGE,
            "source": source,
            "attributes": attributes(read_only=not writable),
            "mount_point": f"root{destination}",
        }
    )
    layout.mount_staged(path, destination)
    return path


def _add_etc(layout: Layout, spec: Spec, identity: Identity) -> None:
    """The node's passwd and group would list every other user, so these hold the sandbox's user alone."""
    uid, _, gid = (identity.user or "0:0").partition(":")
    try:
        name = pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        name = "user"
    passwd = f"{name}:x:{uid}:{gid}::{home()}:/bin/sh\nnobody:x:65534:65534::/:/usr/sbin/nologin\n"
    layout.file("root/etc/passwd", passwd)
    layout.file("root/etc/group", f"{name}:x:{gid}:\nnogroup:x:65534:\n")
    layout.copy_if_present("/etc/machine-id", "root/etc/machine-id")

    layout.tmpfs("followed")
    layout.read_only_view("followed", "followed-view")
    layout.folder(f"root{_FOLLOWED}")
    layout.mount_staged("followed-view", _FOLLOWED)
    for name in ("localtime", *(["resolv.conf"] if spec.network != "private" else [])):
        layout.follow[f"/etc/{name}"] = f"followed/{name}"
        layout.symlink(f"root/etc/{name}", f"{_FOLLOWED}/{name}")
