"""Finding, making and removing the clone for a run of a playbook."""

from __future__ import annotations

import json
import os
import pkgutil
import pwd
import re
import shutil
import sys
import time
import zlib
from typing import TYPE_CHECKING

from .._errors import CordonError
from .._keeper import log
from .._keeper.client import Keeper
from .._kernel import processes
from .._sandbox.command import streams
from .._sandbox.lifecycle import control, reconcile
from .._sandbox.lifecycle.stored import StoredSandbox
from .._sandbox.plan.clone import PROGRAM
from .._sandbox.plan.node_paths import is_within
from .._sandbox.spec.options import CLONE, CUSTOM_PROFILE
from .._store import subids
from .._store.store import Store
from . import journal, likeness, mounts, router
from .inside import common, services
from .machines import BIRTH, SHIFT, Clone

if TYPE_CHECKING:
    from .._sandbox.plan.clone import Clone as ClonePlan
    from .shapes import Birth, Order

LAUNCHER = [os.path.realpath(sys.executable), "-ISB", PROGRAM]
RUN_LABEL = "cordon.rehearsal"
_INSIDE = "__init__ boot common main network resolver services sshd stand_in sysctls units wire"
# The rest differ from user to user, or name what only the node has.
_PASSED_ON = re.compile(r"(?!(HOME|USER|LOGNAME|MAIL|PWD|SHLVL|_|SSH_AUTH_SOCK|SSH_TTY|XDG_\w+|DBUS_\w+)$)[A-Za-z_]\w*")
_READY_SECONDS = 300
_PROFILE = {
    "traits": ["many_users", "machine"],
    "capabilities": ["ALL"],
    "new_privileges": "always",
    "tmpfs": ["/run:mode=755"],
    "seccomp": "system",
    "stop_timeout": 0,
    "network": "private",
    "private_sysctls": True,
    "uid_map": [f"0:{SHIFT}:{SHIFT - 1}"],
}


def name_for(host: str, run: str) -> str:
    """Without a run, it is the name that release 0.3.0 gave, and that `cordon exec` takes for the newest."""
    plain = re.sub(r"[^A-Za-z0-9._-]", "_", host)[:100]
    name = f"rehearsal-{plain}" if plain == host else f"rehearsal-{plain}-{zlib.crc32(os.fsencode(host)):08x}"
    return f"{name}.{run}" if run else name


def find(store: Store, host: str, run: str) -> StoredSandbox | None:
    """The host's clone for a run, or without one its newest."""
    found = []
    for sandbox in newest_first(store, name_for(host, "")) if store.exists else ():
        runs = [each["id"] for each in (sandbox.transient(BIRTH) or {}).get("runs", [])]
        if not run or run in runs or sandbox.name == name_for(host, run):
            found.append(sandbox)
    return found[0] if found else None


def newest_first(store: Store, name: str) -> list[StoredSandbox]:
    """The clones that have this name, with or without a run's ID after it."""
    names = [each for each in store.names("sandboxes") if re.fullmatch(rf"{re.escape(name)}(\.[0-9a-f]{{8}})?", each)]
    records = {each: record for each in names if (record := store.sandbox_record(each)) and CLONE in record["options"]}
    return [StoredSandbox(store, each) for each in sorted(records, key=lambda each: -records[each]["created"])]


def ensure(store: Store, order: Order) -> tuple[StoredSandbox, list[str], bool]:
    """See that this run has its clone. Also return warnings, and whether the run had none before."""
    host, run = order["host"], order["run"]
    with store.lock("rehearsal", name_for(host, run["id"])):
        sandbox = find(store, host, run["id"]) or (find(store, host, "") if order["keep_earlier"] else None)
        birth: Birth | None = sandbox.transient(BIRTH, runs=[]) if sandbox else None
        if sandbox and birth:
            if run["id"] in [each["id"] for each in birth["runs"]]:
                return sandbox, [], False
            warnings = start_again(sandbox)
            sandbox.note(BIRTH, {**birth, "runs": [*birth["runs"], run]})
            return sandbox, warnings, True
        _remove_forgotten(store)
        sandbox = StoredSandbox(store, name_for(host, run["id"]))
        discard(sandbox)
        try:
            return sandbox, _create(sandbox, order), True
        except BaseException:
            discard(sandbox)
            raise


def start_again(sandbox: StoredSandbox) -> list[str]:
    if sandbox.running():
        return []
    why = sandbox.why_stopped()
    sandbox.forget(router.FLEET)  # Its router begins again with the rules that it was made with.
    reconcile.reconcile(sandbox, reconcile.Wanted("started", {}))
    _wait_until_ready(sandbox)
    journal.open_for(Clone(sandbox))
    return [f"The clone had ended: {why}. It was started again with its files, but all else is as on the node."]


def discard(sandbox: StoredSandbox) -> None:
    reconcile.reconcile(sandbox, reconcile.Wanted("absent", {}))


def _remove_forgotten(store: Store) -> None:
    """A running clone removes itself. These were stopped, as by a restart of the node."""
    for sandbox in (StoredSandbox(store, name) for name in store.names("sandboxes") if name.startswith("rehearsal-")):
        with store.lock("sandbox", sandbox.name):
            record = sandbox.record()
            clone = record and record["options"].get(CLONE)
            if record and clone and not sandbox.running() and time.time() > record["created"] + clone["lifetime"]:
                control.remove(sandbox, record)


def _create(sandbox: StoredSandbox, order: Order) -> list[str]:
    environment, fleet = _logins_environment(), router.resolve(order)
    node = likeness.describe(LAUNCHER, order["start"], environment)
    cloned, left_out = mounts.survey(sandbox.store.root)
    login = _login(order["login"])
    has_home = not any(is_within(login.pw_dir, each) for each in left_out) and os.path.isdir(login.pw_dir)
    clone: ClonePlan = {
        "mounts": cloned,
        "program": {**_program(), "node.json": json.dumps(node)},
        "command": [*LAUNCHER, "boot"],
        "login": _from_directory(login),
        "boots": services.has_systemd(),
        "lifetime": order["lifetime"],
        "router_rules": router.rules(fleet),
        "router_names": router.names(fleet),
    }
    options = {
        "user": login.pw_name,
        "workdir": login.pw_dir if has_home else "/",
        "env": {**environment, "SHELL": login.pw_shell},
        "image": "host",
        "profile": "rehearsal",
        "hostname": os.uname().nodename,
        "limits": {**_default_limits(sandbox.store), **_typed(order["limits"])},
        "outbound": router.allowed(order),
        CUSTOM_PROFILE: {"base": "default", "options": _PROFILE},
        CLONE: clone,
    }
    wanted = reconcile.Wanted("started", options, upkeep={"labels": {RUN_LABEL: order["run"]["id"]}})
    # What Cordon has to say of an ordinary system, such as that a unit has failed, does not apply.
    warnings = [each for each in reconcile.reconcile(sandbox, wanted).warnings if each.startswith("/")]
    _wait_until_ready(sandbox)
    birth: Birth = {
        "runs": [order["run"]],
        "created": node["created"],
        "ready": time.time(),
        "left_out": left_out,
        "warnings": warnings,
        "sysctls": sandbox.transient("sysctls.json") or {},
    }
    sandbox.note(router.FLEET, fleet)
    sandbox.note(BIRTH, birth)
    journal.open_for(Clone(sandbox))
    return _shared_id_warnings()


def _program() -> dict[str, str]:
    sources = {f"inside/{name}.py": pkgutil.get_data(__package__, f"inside/{name}.py") for name in _INSIDE.split()}
    return {
        "__main__.py": "from inside.main import main\nmain()\n",
        **{name: (text or b"").decode() for name, text in sources.items()},
    }


def _login(name: str) -> pwd.struct_passwd:
    name = name or os.environ.get("SUDO_USER") or os.environ.get("DOAS_USER") or ""
    try:
        return pwd.getpwnam(name) if name else pwd.getpwuid(int(common.read("/proc/self/loginuid") or 0))
    except KeyError:
        raise CordonError("Cannot tell who logged in to the node.", "Set ansible_user.") from None


def _logins_environment() -> dict[str, str]:
    """What sshd and PAM gave this login, before sudo replaced it."""
    found: dict[str, str] = {}
    pid = str(os.getpid())
    while fields := processes.stat_fields(pid):
        entries = dict(each.partition("=")[::2] for each in common.read(f"/proc/{pid}/environ").split("\0"))
        if common.read(f"/proc/{pid}/comm").startswith("sshd"):
            return {name: value for name, value in found.items() if _PASSED_ON.fullmatch(name) and value.isprintable()}
        found, pid = entries, fields[1]
    return {}


def _from_directory(login: pwd.struct_passwd) -> dict[str, str]:
    if f"\n{login.pw_name}:" in "\n" + common.read("/etc/passwd"):
        return {}
    groups = (f":x:{gid}:{login.pw_name}" for gid in os.getgrouplist(login.pw_name, login.pw_gid))
    return {"passwd": ":".join(map(str, login)), "group": "\n".join(groups)}


def _typed(limits: dict[str, str]) -> dict[str, object]:
    kinds = {"cpus": float, "pids": int}
    try:
        return {name: kinds.get(name, str)(value) for name, value in limits.items()}
    except ValueError:
        raise CordonError("cpus and pids in cordon_rehearsal_limits must be numbers.") from None


def _default_limits(store: Store) -> dict[str, int]:
    """Half of what the node has to spare, within bounds."""
    available = next(
        int(line.split()[1]) << 10
        for line in common.read("/proc/meminfo").splitlines()
        if line.startswith("MemAvailable")
    )
    return {
        "memory": min(4 << 30, max(256 << 20, available // 2)),
        "disk": min(8 << 30, max(16 << 20, shutil.disk_usage(store.root).free >> 21 << 20)),
        "pids": 8192,
    }


def _wait_until_ready(sandbox: StoredSandbox) -> None:
    deadline, said = time.monotonic() + _READY_SECONDS, ""
    while (running := sandbox.running()) and time.monotonic() < deadline:
        root = f"/proc/{running['pid']}/root"
        if os.path.lexists(root + common.BASELINE):
            return
        if services.has_systemd():  # It has finished booting by now.
            said = _boot_log(sandbox)
            break
        time.sleep(0.01)
    said = said or log.read(sandbox.folder).decode(errors="replace")
    raise CordonError("The node's clone did not come up.", f"Its last output: {said[-1000:]!r}")


def _boot_log(sandbox: StoredSandbox) -> str:
    return streams.capture(Keeper(sandbox.folder).start(["cat", f"{common.RUN}/boot.log"], user="0"), 10)


def _shared_id_warnings() -> list[str]:
    owners = {entry.owner for entry in subids.read("uid") if entry.end > SHIFT}
    return [
        f"{each} has subordinate IDs from {SHIFT} up, and so could signal the clone's processes."
        for each in sorted(owners)
    ]
