"""Saving a sandbox's files as an image: its image's layers, and one more that holds its changes."""

from __future__ import annotations

import struct
from typing import Any, Iterator, Mapping, Sequence

from ..._errors import CordonError
from ..._images import catalog, deploy, entries, layers
from ..._images.entries import Entry, Limits
from ..._images.model import Description, NotYet
from ..._images.tree_reader import Fingerprint, open_root, read_tree
from ..._store.store import Store
from ..lifecycle import own_files
from ..lifecycle.stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..lifecycle.shapes import Record, StoredIds

Rows = Sequence[Sequence[int]]

_ACL_ROW = struct.Struct("<HHI")
_ACL_USER, _ACL_GROUP = 0x02, 0x08
_CAPABILITY_V3_SIZE = 24


def save(
    store: Store,
    name: str,
    sandbox_name: str,
    limits: Limits,
    check_mode: bool,
    settings: Mapping[str, Any] | None = None,
) -> tuple[dict[str, Any], bool]:
    """Return the image's record, and whether the store lacked its top layer. The sandbox may be running."""
    if check_mode and StoredSandbox(store, sandbox_name).record() is None:
        raise NotYet(f"sandbox {sandbox_name!r}", f"sandbox:{sandbox_name}")
    sandbox, settings = _savable(store, sandbox_name), settings or {}
    if check_mode:
        return _predict(store, name, sandbox, limits, settings)
    with store.lock("sandbox", sandbox_name), deploy.stacking(store, limits) as stack:
        sandbox = _savable(store, sandbox_name)
        record, missing = _predict(store, name, sandbox, limits, settings)
        if missing:
            for layer in sandbox["image"]["layers"]:
                stack.reuse(layer)
            # Files may have changed since, so the layer is named by what is really copied.
            fingerprint = Fingerprint(limits)
            content = stack.build(lambda: fingerprint.watch(_changes(store, sandbox)), lambda: str(fingerprint))
            record = _record(store, name, sandbox, content, settings)
        deploy.commit(store, stack, record)
    return record, missing


def _savable(store: Store, name: str) -> Record:
    sandbox = StoredSandbox(store, name).record()
    if sandbox is None:
        known = ", ".join(store.names("sandboxes")) or "none"
        raise CordonError(f"There is no sandbox {name!r} in {store.root}, which has: {known}.")
    if sandbox["image"]["id"] == catalog.HOST:
        raise CordonError(
            f"The sandbox {name!r} runs on the node's own /usr, which cannot be saved.", "Start it from another image."
        )
    if sandbox["image"]["flattened"] != layers.flattens_owners(store):
        raise CordonError(
            f"The image of the sandbox {name!r} was deployed before you had subordinate IDs, and lost its owners.",
            "Deploy that image again, and recreate the sandbox.",
        )
    return sandbox


def _predict(
    store: Store, name: str, sandbox: Record, limits: Limits, settings: Mapping[str, Any]
) -> tuple[dict[str, Any], bool]:
    content = store.as_owner(lambda: Fingerprint(limits).of(_changes(store, sandbox)))
    record = _record(store, name, sandbox, content, settings)
    return record, not layers.is_stored(store, record["layers"][-1])


def _record(store: Store, name: str, sandbox: Record, content: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    base = sandbox["image"]
    description = Description([*base["contents"], content], base["config"], base["architecture"]).with_settings(
        settings
    )
    return deploy.record_for(store, name, description, f"sandbox:{sandbox['name']}", None)


def _changes(store: Store, sandbox: Record) -> Iterator[Entry]:
    upper = open_root(own_files.upper(StoredSandbox(store, sandbox["name"])))
    return (as_seen_inside(entry, sandbox["ids"]) for entry in read_tree(upper, overlay=True))


def as_seen_inside(entry: Entry, ids: StoredIds) -> Entry:
    """Turn the IDs on disk into the sandbox's own: the owner's, and those in ACLs and file capabilities."""
    uid, gid = _inside(entry.uid, ids["uids"]), _inside(entry.gid, ids["gids"])
    return entry._replace(uid=uid, gid=gid, xattrs=xattrs_inside(entry.xattrs, ids))


def xattrs_inside(on_disk: Mapping[str, bytes], ids: StoredIds) -> dict[str, bytes]:
    xattrs = dict(on_disk)
    for name in entries.ACLS:
        if name in xattrs:
            xattrs[name] = _acl_inside(xattrs[name], ids)
    if len(xattrs.get(entries.CAPABILITY, b"")) == _CAPABILITY_V3_SIZE:
        xattrs[entries.CAPABILITY] = _capability_inside(xattrs[entries.CAPABILITY], ids["uids"])
    return xattrs


def _inside(on_disk: int, rows: Rows) -> int:
    """An ID outside the map is on something that the node made for the sandbox, and counts as root's."""
    return next((first + on_disk - start for first, start, count in rows if start <= on_disk < start + count), 0)


def _acl_inside(value: bytes, ids: StoredIds) -> bytes:
    maps = {_ACL_USER: ids["uids"], _ACL_GROUP: ids["gids"]}
    rows = (
        _ACL_ROW.pack(tag, permissions, _inside(who, maps[tag]) if tag in maps else who)
        for tag, permissions, who in _ACL_ROW.iter_unpack(value[4:])
    )
    return value[:4] + b"".join(rows)


def _capability_inside(value: bytes, uids: Rows) -> bytes:
    """Version 3 names the root that the capabilities hold for. Version 2 holds for the root of whoever mounts it."""
    root = _inside(int.from_bytes(value[20:], "little"), uids)
    return value[:20] + root.to_bytes(4, "little") if root else value[:3] + b"\x02" + value[4:20]
