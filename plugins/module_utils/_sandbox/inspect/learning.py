"""The seccomp policy that follows from what a sandbox has learned."""

from __future__ import annotations

from typing import NamedTuple

from ..._errors import CordonError
from ..._policies import calls, catalog, export, learned
from ..lifecycle import health, seccomp_calls
from ..lifecycle.stored import StoredSandbox

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._policies.rules import Json
    from ..lifecycle.shapes import Record

_ORIGINS = {"all": ("command", "tasks"), "command": ("command",)}


class NothingLearnedError(CordonError):
    """In check mode, an earlier task may be about to change that."""


class Lesson(NamedTuple):
    definition: Json
    summary: Json
    profile: Json
    warnings: list[str]


def lesson(sandbox: StoredSandbox, policy_name: str, scope: str, base_name: str | None) -> Lesson:
    record = _learner(sandbox, scope)
    used = seccomp_calls.seen(sandbox, _ORIGINS[scope])
    if not used:
        raise NothingLearnedError(
            f"The sandbox {sandbox.name!r} has learned no calls.",
            "Start it with seccomp_mode: learn, and run your workload in it first.",
        )
    base_name = base_name or _own_base(sandbox, record, policy_name)
    base = catalog.resolve_any(sandbox.store, base_name)
    capabilities = record["spec"]["capabilities"]
    policy = learned.narrowed(base, used)
    possible, allowed = (learned.permitted(each, capabilities) for each in (base, policy))
    denied = {each["name"] for each in seccomp_calls.as_result(sandbox)["denied"] if each["reason"] == "policy"}
    warnings = []
    if lost := ", ".join(sorted((used & calls.NATIVE) - possible)):
        warnings.append(f"The sandbox used {lost}, which the base {base_name} denies, so this policy does too.")
    if unlearned := ", ".join(sorted(denied & (possible - allowed))):
        warnings.append(
            f"The sandbox's own policy denied {unlearned}, and a denied call is not learned. To learn it, run the"
            f" sandbox with seccomp: {base_name} and seccomp_mode: learn."
        )
    if _has_command(record) and record["spec"]["seccomp_mode"] == "learn" and sandbox.running():
        warnings.append(
            f"The sandbox {sandbox.name!r} is still learning, so the calls that its command makes as it stops may be"
            " missing from the policy. Stop the sandbox first."
        )
    if scope == "command" and health.check_of(record):
        warnings.append(
            f"scope: command leaves out the calls of the health check of {sandbox.name!r}, which may fail under the"
            " policy."
        )
    summary = {"base": base_name, **learned.comparison(possible, allowed)}
    return Lesson({**policy, "learned_within": base_name}, summary, export.as_profile(policy, capabilities), warnings)


def _learner(sandbox: StoredSandbox, scope: str) -> Record:
    record = sandbox.record()
    if not record:
        raise NothingLearnedError(
            f"There is no sandbox {sandbox.name!r} in {sandbox.store.root}.",
            "Make it with seccomp_mode: learn, and run your workload in it first.",
        )
    if record["spec"]["runtime"] == "runsc" and not seccomp_calls.seen(sandbox, _ORIGINS["all"]):
        raise CordonError(
            f"The sandbox {sandbox.name!r} runs under gVisor, which cannot tell a listener of calls.",
            "Learn the policy with runtime: runc or crun. It can then be enforced under gVisor.",
        )
    if scope == "command" and not _has_command(record):
        raise CordonError(
            f"The sandbox {sandbox.name!r} has no command of its own, so all that it learned came from tasks.",
            "Give it a command, or leave out scope.",
        )
    return record


def _has_command(record: Record) -> bool:
    spec = record["spec"]
    return bool(spec["command"] or spec["use_entrypoint"] or "machine" in spec["traits"])


def _own_base(sandbox: StoredSandbox, record: Record, policy_name: str) -> str:
    """The sandbox's policy. Once that is the learned one itself, it is the one that this was learned within."""
    name = record["spec"]["seccomp"]
    stored = catalog.read(sandbox.store, name) if name == policy_name else None
    return (stored or {}).get("learned_within", name)
