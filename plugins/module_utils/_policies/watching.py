"""Turns a sandbox's filter into one that announces calls to a listener, for the modes explain and learn.

Nothing is allowed here that was not. The listener runs the original filter on each call that it is told of.
"""

from __future__ import annotations

from .._errors import CordonError
from .._tuples import NamedTuple
from . import calls, libseccomp, needs, oci, overlaps, review, rules
from .rules import ALLOW, ENOSYS, ERRNO, LOG, NOTIFY, PERMITTING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .rules import Json, Verdict

_EBUSY, _NEW_LISTENER = 16, 0x8
# The kernel answers so too, while our listener lives. Afterwards, one of the sandbox's own would get the notices.
_NO_OTHER_LISTENER = rules.rule(["seccomp"], ERRNO, _EBUSY, args=[rules.masked(1, _NEW_LISTENER, _NEW_LISTENER)])


class Filters(NamedTuple):
    enforced: Json  # What the listener goes by.
    loaded: Json  # What the runtime gives the kernel.
    unwatched: list[str]  # The calls that learning takes as used.
    warnings: list[str]


def filters(seccomp: Json | None, learns: bool) -> Filters:
    """None stands for a sandbox without a filter."""
    libseccomp.require_notices()
    try:
        made = _filters(seccomp or oci.to_oci(rules.EVERYTHING, []), learns)
        review.require_loadable(made.loaded)
    except CordonError as error:
        cause = f"This sandbox's seccomp filter cannot be made to record calls. {error.cause}"
        raise CordonError(cause, f"{error.remedy} Or set seccomp_mode: enforce.") from None
    return made


def _filters(seccomp: Json, learns: bool) -> Filters:
    default, ordered = rules.default_verdict(seccomp), rules.by_call(seccomp["syscalls"])
    verdicts = rules.possible_verdicts(ordered.get("seccomp", []), default)
    if any(action in (*PERMITTING, rules.TRACE) for action, _ in verdicts):  # A tracer inside can let a call through.
        ordered["seccomp"] = rules.strictest_first([_NO_OTHER_LISTENER, *ordered.get("seccomp", [])])
    unwatched = needs.unwatched() if learns else set()
    loaded = dict(ordered)
    for call in _calls_to_decide(seccomp, ordered):
        own = [*ordered.get(call, []), rules.rule([call], *default)]
        loaded[call] = _announcing(seccomp, call, own, learns and call not in unwatched)
    return Filters(
        oci.with_rules(seccomp, ordered),
        oci.with_rules(seccomp, loaded),
        sorted(call for call in unwatched if rules.may_permit(ordered.get(call, []), default)),
        _blind_spots(ordered, default, learns),
    )


def _calls_to_decide(seccomp: Json, ordered: dict[str, list[Json]]) -> list[str]:
    """A runtime will not notify by default, so the calls that the filter leaves to its default are listed too."""
    names = calls.NATIVE if len(seccomp["architectures"]) == 1 else calls.NATIVE | calls.ONLY_32BIT
    default = rules.default_verdict(seccomp)
    if default[0] not in PERMITTING and default != (ERRNO, ENOSYS):
        # runc answers ENOSYS beyond the newest call that such a filter names, so no newer one may be named.
        newest = max(map(libseccomp.number_of, ordered), default=0)
        names = frozenset(name for name in names if libseccomp.number_of(name) <= newest)
    listed = (names - calls.MULTIPLEXERS.keys()) | ordered.keys()
    return sorted(listed - {"write", *libseccomp.unknown(listed)})  # runc hands the descriptor over with write.


def _announcing(seccomp: Json, call: str, own: list[Json], watches_use: bool) -> list[Json]:
    def is_announced(verdict: Verdict) -> bool:
        if call == "clone3" and verdict == (ERRNO, ENOSYS):  # Every new thread meets this, and falls back to clone.
            return False
        return verdict[0] == ERRNO or (watches_use and verdict[0] in PERMITTING)

    changed = [
        rules.rule([call], NOTIFY, args=each.get("args")) if is_announced(rules.verdict(each)) else each for each in own
    ]
    try:
        overlaps.separate(call, changed, rules.default_verdict(seccomp), len(seccomp["architectures"]) > 1)
    except CordonError:  # What its conditions leave over cannot be spelled out, so the listener decides it all.
        if any(each["action"] not in (NOTIFY, ALLOW) for each in changed):
            raise
        return [rules.rule([call], NOTIFY)]
    return changed


def _blind_spots(ordered: dict[str, list[Json]], default: Verdict, learns: bool) -> list[str]:
    def given(*actions: str) -> str:
        names = sorted(call for call, own in ordered.items() if any(each["action"] in actions for each in own))
        return ", ".join(names + (["the calls that it does not list"] if default[0] in actions else []))

    warnings = []
    if fatal := given(rules.TRAP, rules.KILL_THREAD, rules.KILL_PROCESS, rules.TRACE):
        warnings.append(
            f"Only denials with an error are recorded, and the seccomp policy kills, traps or traces for {fatal}."
            " To see those, deny them with an error for now."
        )
    if any(action == ERRNO for action, _ in rules.possible_verdicts(ordered.get("write", []), default)):
        warnings.append("The seccomp policy denies some uses of write, and denials of that call cannot be recorded.")
    if learns and (logged := given(LOG)):
        warnings.append(f"While the sandbox learns, the kernel may not log {logged}. seccomp_calls has them instead.")
    return warnings
