"""Brings a sandbox to the state that was asked for, changing no more than it must."""

from __future__ import annotations

import os
from typing import NamedTuple

from ..._errors import CordonError
from ..._host import systemd
from ..._store import pool
from ..._store.ids import IdMap
from ..spec import spec
from ..spec.options import CUSTOM_PROFILE
from ..spec.upkeep import Upkeep
from . import autostart, control, health, membership, own_files, records, restart_policy, updates
from .stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..spec.options import Options
    from .shapes import Record


class Wanted(NamedTuple):
    state: str
    options: Options
    recreate: str = "never"
    upkeep: Options = {}  # The settings that were given.
    awaits_boot: bool = True  # If not, a new system is left to boot, and its first task waits.


class Outcome(NamedTuple):
    actions: list[str]  # Some of created, recreated, reconfigured, updated, started, restarted, stopped, removed.
    before: Record | None
    after: Record | None
    warnings: list[str]


def reconcile(
    sandbox: StoredSandbox, wanted: Wanted, check_mode: bool = False, only_if_missing: bool = False
) -> Outcome:
    if check_mode:
        return _decide(sandbox, wanted, updates.is_unfinished(sandbox), assumptions=[])
    with sandbox.store.lock("sandbox", sandbox.name), sandbox.store.lock("content", shared=True):
        if only_if_missing and sandbox.record():
            return Outcome([], None, None, [])
        was_unfinished = updates.is_unfinished(sandbox)
        warnings = updates.finish(sandbox, wanted.state)
        outcome = _decide(sandbox, wanted, was_unfinished)
        if outcome.after:
            return outcome._replace(warnings=warnings + _apply(sandbox, outcome, outcome.after, wanted))
        if os.path.isdir(sandbox.folder):
            control.remove(sandbox, outcome.before)
        return outcome


def _decide(sandbox: StoredSandbox, wanted: Wanted, unfinished: bool, assumptions: list[str] | None = None) -> Outcome:
    before, running = sandbox.record(), bool(sandbox.running())
    if wanted.state == "absent":
        return Outcome(["removed"] if before else [], before, None, [])
    if sandbox.is_one_shot:
        raise CordonError(
            f"The name {sandbox.name!r} has the prefix that is reserved for one-shot runs.", "Choose another."
        )
    if not before and "image" not in wanted.options and assumptions is not None:
        assumed = f"There is no sandbox {sandbox.name!r} yet. Check mode assumes that an earlier task makes it."
        action = wanted.state if wanted.state in ("stopped", "restarted") else "started"
        return Outcome([action], None, None, [assumed])
    if not before and not wanted.options:
        there_are = ", ".join(sandbox.store.names("sandboxes")[:10]) or "none"
        cause = f"There is no sandbox {sandbox.name!r} in {sandbox.store.root}, which has: {there_are}."
        raise CordonError(cause, "To be created, it needs an image.")
    after = _next_record(sandbox, wanted, before, assumptions)
    health.require_check(after, wanted.state == "healthy", assumptions)
    actions = ["created"] if before is None else _differences(sandbox, wanted, before, after)
    if before and "recreated" not in actions:
        after["created"] = before["created"]
        records.inherit_ids(after, before)
    if wanted.state == "stopped":
        actions += ["stopped"] if running or restart_policy.is_due(sandbox) else []
    elif not running or "recreated" in actions:
        actions.append("started")
    elif "reconfigured" in actions or wanted.state == "restarted" or _needs_new_keeper(sandbox, wanted, after):
        actions.append("restarted")
    elif not actions and membership.router_state(sandbox)["stopped_helpers"]:
        actions.append("updated")
    if unfinished and not actions:
        actions.append("updated")
    if before and set(actions) <= {"updated", "stopped"}:  # The record goes on describing what was last started.
        after["spec"], after["seccomp"] = before["spec"], before["seccomp"]
        if "updated" not in actions:
            after["image"] = before["image"]
    return Outcome(actions, before, after, assumptions or [])


def _needs_new_keeper(sandbox: StoredSandbox, wanted: Wanted, record: Record) -> bool:
    """An earlier release's keeper runs no health check. An image's own waits for the next start."""
    is_asked_for = wanted.state == "healthy" or record["upkeep"].healthcheck
    return bool(is_asked_for and health.check_of(record) and not health.can_watch(sandbox))


def _next_record(
    sandbox: StoredSandbox, wanted: Wanted, before: Record | None, assumptions: list[str] | None
) -> Record:
    """With an image, the options describe the whole sandbox. Without one, they amend the sandbox that is there."""
    if before and "image" not in wanted.options:
        kept = {**before["options"], **({CUSTOM_PROFILE: None} if "profile" in wanted.options else {})}
        image = before["image"] if wanted.recreate == "never" else None
        additions = {name: wanted.options[name] for name in {"env", "limits"} & set(wanted.options)}
        merged = {name: value for name, value in spec.merge_options(kept, additions).items() if name in additions}
        after, upkeep = (
            records.draft(sandbox, {**kept, **wanted.options, **merged}, image, assumptions),
            before["upkeep"],
        )
    else:
        after, upkeep = records.draft(sandbox, wanted.options, None, assumptions), Upkeep()
    after["upkeep"] = upkeep = upkeep.amended(wanted.upkeep)
    if upkeep.autostart:
        systemd.require_lasting("autostart")
    if upkeep.restart_policy != "never":
        systemd.require_lasting("restart_policy")
    return after


def _differences(sandbox: StoredSandbox, wanted: Wanted, before: Record, after: Record) -> list[str]:
    new_image = before["image"]["id"] != after["image"]["id"]
    new_ids = _own_maps(before) != _own_maps(after)
    if wanted.recreate == "always" or (new_image and wanted.recreate == "on_image_change"):
        return ["recreated"]
    if new_image or new_ids:
        what, setting = ("image", "on_image_change") if new_image else ("ID map", "always")
        raise CordonError(
            f"The {what} of the sandbox {sandbox.name!r} would change, and its files would be lost.",
            f"Set recreate: {setting} to allow that. To keep the files, save them with image's from_sandbox first.",
        )
    if before["image"]["layers"] != after["image"]["layers"]:
        after["image"] = {**before["image"], "name": after["image"]["name"]}
    actions = ["reconfigured"] if _is_reconfigured(sandbox, before, after) else []
    # With the same ID, an image may have other labels, ports or health check. Earlier releases kept none of them.
    has_news = before["image"].get("config") != after["image"].get("config") and (
        "whole_config" in before["image"] or wanted.state == "healthy"
    )
    return actions + (["updated"] if has_news or before["upkeep"] != after["upkeep"] else [])


def _own_maps(record: Record) -> list[list[list[int]]]:
    return [record["spec"]["uid_map"], record["spec"]["gid_map"]]


def _is_reconfigured(sandbox: StoredSandbox, before: Record, after: Record) -> bool:
    """What only an upgrade has changed does not count. That waits for the sandbox's next start."""

    def differs(record: Record) -> bool:
        return record["spec"] != after["spec"] or record["seccomp"] != after["seccomp"]

    try:
        return differs(before) and differs(records.as_of_today(sandbox, before))
    except CordonError:  # This release refuses the earlier options.
        return True


def _apply(sandbox: StoredSandbox, outcome: Outcome, after: Record, wanted: Wanted) -> list[str]:
    actions, before = set(outcome.actions), outcome.before
    # In this order, a unit exists only while the record tells of it, wherever a kill comes.
    if before and before["upkeep"].autostart and not after["upkeep"].autostart:
        autostart.disable(sandbox)
    try:
        warnings = _change(sandbox, actions, before, after, wanted)
    except updates.RolledBackError:
        if before and before["upkeep"].autostart:
            autostart.enable(sandbox)
        raise
    finally:
        # Until it was settled which of the two would last, the earlier sandbox and the new one each held their IDs.
        if "recreated" in actions and sandbox.store.privileged and (record := sandbox.record()):
            pool.keep_only(sandbox.store, sandbox.folder, records.stored_map(record) or IdMap((), ()))
        membership.settle(sandbox)
    warnings += membership.mend(sandbox) + own_files.warnings(sandbox, after)
    mended = [
        after["upkeep"].autostart and autostart.enable(sandbox),
        sandbox.running() and control.watch(sandbox, after),
        health.watch(sandbox, sandbox.record() or after),
    ]
    if any(mended) and not actions:
        outcome.actions.append("updated")
    if wanted.state == "healthy" and not actions & {"recreated", "reconfigured"}:  # Those have waited already.
        health.wait(sandbox, after)
    return warnings


def _change(
    sandbox: StoredSandbox, actions: set[str], before: Record | None, after: Record, wanted: Wanted
) -> list[str]:
    if "stopped" in actions:
        restart_policy.cancel(sandbox)
    if not actions - {"updated", "stopped"}:
        if "stopped" in actions:
            control.stop(sandbox)
        if "updated" in actions:
            sandbox.save(after)
        return []
    starts = bool(actions & {"started", "restarted"})
    if before is None:
        return _create(sandbox, after, starts, wanted.awaits_boot)

    # Planning finds most mistakes, and comes before anything is stopped. What it cannot find is undone below.
    if "recreated" in actions and not (before["spec"]["uid_map"] or after["spec"]["uid_map"]):
        after["ids"] = before["ids"]
    plan = records.prepare(sandbox, after)
    if starts:
        own_files.require_room(sandbox, after, afresh="recreated" in actions)
    if actions & {"recreated", "reconfigured"}:
        return updates.carry_out(sandbox, after, plan, "recreated" in actions, wanted.state)
    control.stop(sandbox)
    sandbox.save(after)
    return control.start(sandbox, after, plan)


def _create(sandbox: StoredSandbox, record: Record, starts: bool, awaits_boot: bool) -> list[str]:
    if os.path.isdir(sandbox.folder):  # Left by a run that was killed.
        control.remove(sandbox, None)
    try:
        plan = records.prepare(sandbox, record)
        sandbox.save(record)
        return control.start(sandbox, record, plan, awaits_boot) if starts else []
    except BaseException:
        control.remove(sandbox, {**record, "upkeep": Upkeep()})
        raise
