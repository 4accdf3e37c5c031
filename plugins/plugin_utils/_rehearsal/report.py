"""Many nodes' reports as one, and its verdict. All that a node says is untrusted, and stays text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Iterable, Mapping, NamedTuple

from ...module_utils._errors import CordonError
from .._documents import validate, vol
from .vault import Masks

if TYPE_CHECKING:
    from ...module_utils._rehearsal.shapes import Note
    from .run import Run

PASSED, FAILED, UNFINISHED, UNKNOWN = "passed", "failed", "unfinished", "unknown"
COMPARED = "rehearsed"
_RELEASED_FACETS = ("packages", "services", "accounts", "sysctls", "files")  # Every entry for a node has these keys.
_NOTES = ("not_changes", "not_rehearsed", "real")
_WORDS = vol.Match(r"[a-z_ ]{1,20}\Z")
_ROW = vol.Schema(
    {
        "change": _WORDS,
        "name": str,
        "summary": str,
        "danger": str,
        "tasks": [str],
        vol.Optional("diff"): str,
        vol.Optional("group"): str,
        vol.Optional("counted_under"): str,
        vol.Optional("count"): int,
    },
    required=True,
    extra=vol.ALLOW_EXTRA,
)
_RUN = {"id": str, "playbooks": [str], "arguments": [str], "started": str, "has_vault": bool}
_FIXED = {
    **{name: [{"kind": str, "detail": str, vol.Optional("unsure"): bool}] for name in _NOTES},
    "facets": [_WORDS],
    "said_ok": [str],
    "runs": [_RUN],
    "failed_at": str,
    "cut_off_at": str,
}
_OWN_WORDS = ("change", "kind", "danger", "mode", "step")
_NO_CLONE = "It has no clone. No task of the rehearsal ran on it, or the clone was removed since."
_MAYBE_VAULTED = "not shown, because it may hold a vaulted value; ansible-rehearse would know"


class Ending(NamedTuple):
    """How the play ended."""

    outcome: str
    problems: tuple[str, ...] = ()


def build(results: Mapping[str, Any], runs: list[Run], ending: Ending, notes: Iterable[Note] = ()) -> dict[str, Any]:
    """`results` has that of rehearsal_changes for each node."""
    masks = Masks(runs)
    nodes = {name: _node(result if isinstance(result, Mapping) else {}) for name, result in results.items()}
    report: dict[str, Any] = {"nodes": nodes, "not_rehearsed": list(notes), "real": []}
    for part in ("not_rehearsed", "real"):
        for event in (each for run in runs for each in run.events(part)):
            listed = nodes.get(event["host"], report)[part]
            if event["note"] not in listed and (event["host"] in nodes or not _is_reported_later(event["host"], runs)):
                listed.insert(len(listed) if part == "real" else 0, event["note"])
    infos = {each["id"]: each for node in nodes.values() for each in node["runs"]}
    infos.update({run.id: run.info for run in runs})
    if ending.outcome == UNKNOWN:
        ending = _ending_seen_by(nodes, runs)
    for node in nodes.values():
        _finish(node, hide_diffs=any(each["has_vault"] and each["id"] not in masks.known for each in node["runs"]))
    lockouts = [{"node": name, **node["lockout"]} for name, node in nodes.items() if "lockout" in node]
    report.update({"lockout": lockouts} if lockouts else {})
    ending = ending._replace(problems=(*map(_of_lockout, lockouts), *ending.problems))
    report.update(problems=list(ending.problems), runs=list(infos.values()))
    report = masked(report, masks)
    is_unsure = any(each.get("unsure") for each in report["not_rehearsed"])
    return {
        "outcome": ending.outcome,
        "changed": any(each["changed"] for each in nodes.values()),
        "complete": not is_unsure and all(each["status"] == COMPARED for each in nodes.values()),
        **report,
    }


def has_changes(result: Any) -> bool:
    return isinstance(result, Mapping) and _node(result)["changed"]


def _of_lockout(lockout: Mapping[str, Any]) -> str:
    step = {"connection": "connect", "login": "log in", "become": "become root"}[lockout["step"]]
    tasks = f" Look at the task {' or '.join(map(repr, lockout['tasks']))}." if lockout["tasks"] else ""
    return f"Lockout on {lockout['node']}: you could no longer {step}{lockout['when']}. {lockout['reason']}{tasks}"


def fails(report: Mapping[str, Any], host: str, on_change: bool) -> bool:
    """The report playbook's verdict on one node."""
    node = report["nodes"][host]
    if (
        report["outcome"] in (FAILED, UNFINISHED)
        or "lockout" in node
        or node["status"] in ("error", "unreachable", "incomplete")
    ):
        return True
    return on_change and (node["changed"] or node["status"] != COMPARED)


def statistics(report: Mapping[str, Any]) -> dict[str, Any]:
    """The verdict in few words, for set_stats."""
    nodes = {name: {key: node[key] for key in ("status", "changed")} for name, node in report["nodes"].items()}
    return {
        **{key: report[key] for key in ("outcome", "changed", "complete", "problems", "lockout") if key in report},
        "nodes": nodes,
    }


def _is_reported_later(host: str, runs: list[Run]) -> bool:
    return any(run.has_node(host) for run in runs)


def _node(result: Mapping[str, Any]) -> dict[str, Any]:
    report: dict[str, Any] = {name: [] for name in (*_RELEASED_FACETS, *_FIXED)}
    report.update(failed_at="", cut_off_at="")
    status, problem = COMPARED, ""
    if "report" not in result:
        status, problem = (
            "unreachable" if result.get("unreachable") else "error",
            str(result.get("msg") or "No result."),
        )
    elif result["report"] is None:
        status, problem = "no clone", _NO_CLONE
    else:
        try:
            report.update(_checked(result["report"]))
        except CordonError as error:
            status, problem = "error", str(error)
    if "login_unknown" in result:
        remedy = "To go without this check, set cordon_rehearsal_check_login: false."
        detail = f"Whether you could still log in is not known. {result['login_unknown']} {remedy}"
        report["not_rehearsed"].insert(0, {"kind": "login", "detail": detail, "unsure": True})
    if "lockout" in result:
        report["lockout"] = result["lockout"]
    if problem:
        report["not_rehearsed"].insert(0, {"kind": status, "detail": problem, "unsure": True})
    return {"status": status, "changed": any(report[name] for name in report["facets"]), **report}


def _checked(report: Any) -> dict[str, Any]:
    fixed = validate(vol.Schema(_FIXED, required=True, extra=vol.REMOVE_EXTRA), report, "Its report")
    if set(fixed["facets"]) & {*_FIXED, "status", "changed", "lockout"}:
        raise CordonError("Its report is not valid. A facet has the name of another part.")
    rows = vol.Schema({name: [_ROW] for name in fixed["facets"]}, required=True, extra=vol.REMOVE_EXTRA)
    return {**validate(rows, report, "Its report"), **fixed}


def _ending_seen_by(nodes: Mapping[str, Any], runs: list[Run]) -> Ending:
    """Where the play's own ending is not known, only each clone's last task tells anything."""
    if any(run.is_playing for run in runs):
        return Ending(UNFINISHED, ("The play did not finish: it is still running.",))
    failed = [f"Failed at task {node['failed_at']!r} on {name}." for name, node in nodes.items() if node["failed_at"]]
    cut_off = [
        f"The play did not finish: the task {node['cut_off_at']!r} was cut off on {name}."
        for name, node in nodes.items()
        if node["cut_off_at"]
    ]
    return Ending(FAILED if failed else UNFINISHED if cut_off else UNKNOWN, (*failed, *cut_off))


def _finish(node: dict[str, Any], hide_diffs: bool) -> None:
    if node["status"] == COMPARED and any(each.get("unsure") for each in node["not_rehearsed"]):
        node["status"] = "incomplete"
    for row in (each for name in node["facets"] for each in node[name] if hide_diffs and each.get("diff")):
        row.update(diff="", note=_MAYBE_VAULTED, summary=", ".join(filter(None, [row["summary"], _MAYBE_VAULTED])))
    for key in ("runs", "failed_at", "cut_off_at"):
        del node[key]


def masked(value: Any, masks: Masks, key: str = "") -> Any:
    if key in (*_OWN_WORDS, "status", "facets", "id", "started"):
        return value
    if isinstance(value, dict):
        return {name: masked(each, masks, "" if key == "nodes" else name) for name, each in value.items()}
    if isinstance(value, list):
        return [masked(each, masks) for each in value]
    if isinstance(value, str):
        return masks.diff(value) if key == "diff" else masks.text(value)
    return value
