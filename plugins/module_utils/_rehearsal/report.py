"""What a playbook has done to a clone, and so would do to its node."""

from __future__ import annotations

import json
import os
import re
from typing import TYPE_CHECKING, Iterator, TypedDict

from .._errors import CordonError
from .._keeper import disk
from .._keeper.client import Keeper
from .._keeper.stage import STAGE
from .._sandbox.command import streams
from .._sandbox.lifecycle import membership
from .._sandbox.lifecycle.stored import StoredSandbox
from .._sandbox.spec.options import CLONE
from . import accounts, clones, mounts, noise
from .candidates import MAX_PATHS, Candidates
from .differences import Differences, FileChange, printable
from .inside import common, packages
from .package_changes import PackageChange, Packages
from .trees import Tree

if TYPE_CHECKING:
    from .inside.shapes import Change, State

MAX_FILES = 5000
_MAX_STATE = 64 * 1024 * 1024
_STATE_SECONDS = 120
_SERVICE_CHANGES = {each: each for each in ("started", "stopped", "restarted", "reloaded", "failed")}
_ENABLING = re.compile(r"/etc/systemd/system/[^/]+\.(?:wants|requires)/([^/]+)|/etc/(?:rc\.d/)?rc[2-5]\.d/S\d\d([^/]+)")


class SysctlChange(TypedDict):
    name: str
    before: str
    after: str


class Gap(TypedDict):
    kind: str
    detail: str


class NodeReport(TypedDict):
    files: list[FileChange]
    packages: list[PackageChange]
    services: list[Change]
    accounts: list[accounts.AccountChange]
    sysctls: list[SysctlChange]
    not_rehearsed: list[Gap]


def describe(sandbox: StoredSandbox, show_private: bool) -> NodeReport:
    gaps = [_gap("clone", each) for each in clones.start_again(sandbox)]
    record, running = sandbox.record(), sandbox.running()
    birth: clones.Birth = sandbox.transient("rehearsal.json")
    if not (record and running):
        raise CordonError(f"The clone does not run: {sandbox.why_stopped()}.", "Rehearse again.")
    keepers = f"/proc/{running['keeper'].partition(':')[0]}/root"
    node, clone = Tree("/"), Tree(f"{keepers}{STAGE}/root")
    own_files = f"{keepers}{os.path.realpath(sandbox.folder)}/{disk.MOUNTED}"
    candidates = Candidates(node, clone, Tree(own_files), record["options"][CLONE]["mounts"], birth["ready"])
    candidates.collect()

    installed = packages.versions() if candidates.packages_touched else None
    state = _state(sandbox, installed, gaps)
    brought = Packages(installed or {}, state, clone, birth["created"])
    gaps += [
        _gap("report", f"{printable(path)} has other hard links, which change with it.")
        for path in candidates.add_other_names()
        if not brought.owns(path)
    ]
    differences = Differences(node, clone, show_private)
    files: list[FileChange] = []
    is_complete = candidates.is_complete
    for path, same_bytes in sorted(candidates.paths.items()):
        before, after = node.find(path), clone.find(path)
        if noise.is_noise(path, any(each and each.is_folder for each in (before, after))) or brought.accounts_for(
            path, before, after
        ):
            continue
        if change := differences.at(path, before, after, same_bytes):
            if len(files) == MAX_FILES:
                is_complete = False
                break
            files.append(change)
    if not is_complete:
        gaps.append(_gap("report", f"More files have changed: a report looks at {MAX_PATHS}, and lists {MAX_FILES}."))
    if os.statvfs(own_files).f_bavail < 256:
        gaps.append(_gap("clone", "Its disk is full. Raise disk in cordon_rehearsal_limits."))
    return {
        "files": files,
        "packages": brought.changes(),
        "services": _services(state["services"], files),
        "accounts": list(accounts.changes(accounts.Accounts(node), accounts.Accounts(clone))),
        "sysctls": _sysctls(sandbox, birth, state),
        "not_rehearsed": [*gaps, *_gaps(sandbox, birth, state, running["reboots"])],
    }


def _gap(kind: str, detail: str) -> Gap:
    return {"kind": kind, "detail": detail}


def _state(sandbox: StoredSandbox, installed: dict[str, str] | None, gaps: list[Gap]) -> State:
    """The clone says this itself, so it is taken only in the expected shape."""
    output, errors = streams.Capture(_MAX_STATE), streams.Capture(4096)
    try:
        task = Keeper(sandbox.folder).start([*clones.LAUNCHER, "state"], user="0", workdir="/")
        try:
            streams.pump(task, json.dumps(installed).encode(), output, errors, _STATE_SECONDS)
        finally:
            task.close()
        said = json.loads(output.data)
        return {
            "services": [
                {"name": str(each["name"]), "change": _SERVICE_CHANGES[each["change"]]}
                for each in said["services"][:MAX_FILES]
            ],
            "sysctls": {key: str(value) for key, value in said["sysctls"].items() if re.fullmatch(r"[\w/-]+", key)},
            "modules": list(map(str, said["modules"][:100])),
            "packages": {name: str(version) for name, version in said["packages"].items()},
            "package_files": {name: list(map(str, paths)) for name, paths in said["package_files"].items()},
        }
    except (CordonError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        reason = errors.text().strip()[-300:] or error
        gaps.append(
            _gap("report", f"Services and packages are missing, because the clone could not list them: {reason}")
        )
        return {"services": [], "sysctls": {}, "modules": [], "packages": installed or {}, "package_files": {}}


def _services(running: list[Change], files: list[FileChange]) -> list[Change]:
    found = {(each["name"], each["change"]) for each in running}
    links = [(match, each["change"]) for each in files if (match := _ENABLING.fullmatch(each["path"]))]
    has_units = {match[1].rpartition(".")[0] for match, _ in links if match[1]}
    for match, change in links:
        if change != "changed" and match[2] not in has_units:
            found.add((match[1] or match[2], "enabled" if change == "added" else "disabled"))
    return [{"name": name, "change": change} for name, change in sorted(found)]


def _sysctls(sandbox: StoredSandbox, birth: clones.Birth, state: State) -> list[SysctlChange]:
    written = (sandbox.transient("sysctls.json") or {}).items() - birth["sysctls"].items()
    node_wide = {key.replace(".", "/"): value for key, value in written}
    found: list[SysctlChange] = []
    for key, value in sorted({**state["sysctls"], **node_wide}.items()):
        before, after = (" ".join(each.split()) for each in (common.read(f"/proc/sys/{key}"), value))
        if before != after:
            found.append({"name": key.replace("/", "."), "before": before, "after": after})
    return found


def _gaps(sandbox: StoredSandbox, birth: clones.Birth, state: State, reboots: int) -> Iterator[Gap]:
    router = membership.router_state(sandbox)
    for destination in [*router["refused"], *["and more"] * router["refused_truncated"]]:
        yield _gap("connection", f"Refused: {destination}")
    for command in dict.fromkeys(state["modules"]):
        yield _gap("kernel module", f"Not run: {command}")
    if reboots:
        yield _gap("reboot", "The clone started again, but on the kernel that the node is running now.")
    for path, kind in list(birth["left_out"].items())[:100]:
        yield _gap("mount", f"{printable(path)} ({kind}) was left out.")
    for warning in birth["warnings"]:
        yield _gap("mount", printable(warning))
    yield _gap("mount", f"Changes in {', '.join(mounts.OWN[:-1])} and {mounts.OWN[-1]} are not listed.")
