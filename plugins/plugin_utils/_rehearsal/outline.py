"""A report as headings and lines, in the order that a reviewer needs. It knows no facet by name."""

from __future__ import annotations

import shlex
from collections import Counter
from typing import Any, Iterable, Iterator, Mapping, NamedTuple

from .report import COMPARED, FAILED, PASSED, UNFINISHED, UNKNOWN

_MOST_NAMES, _MOST_TASKS, _MOST_DANGERS = 20, 3, 30
_DANGEROUS = "Look at these first"
_AFTER_CHANGES = {
    "said_ok": 'Tasks that said "ok" and changed something',
    "not_changes": "Not counted as changes",
    "real": "Really done, outside the clone",
    "not_rehearsed": "Not rehearsed",
}
_UNKNOWN = (
    "This report cannot know whether the play passed: see ansible-playbook's exit status, or use ansible-rehearse."
)


class Line(NamedTuple):
    label: str
    name: str
    detail: str = ""
    tasks: str = ""
    diff: str = ""
    weight: int = 1  # Where there is no room for all, the lightest go first.


class Part(NamedTuple):
    title: str
    lines: list[Line]


class Section(NamedTuple):
    nodes: str  # Empty for what is about the whole run.
    totals: str
    parts: list[Part]


def opening(report: Mapping[str, Any]) -> list[str]:
    """What went wrong, the totals, and which run this is."""
    runs = [
        f"Rehearsal {each['id']} of {', '.join(each['playbooks'])}, begun at {each['started']},"
        f" with the arguments: {shlex.join(each['arguments'])}"
        for each in report["runs"]
    ]
    problems = report["problems"][:_MOST_NAMES]
    if more := len(report["problems"]) - len(problems):
        problems.append(f"And {more} more failures.")
    return [*problems, totals(report), *([_UNKNOWN] if report["outcome"] == UNKNOWN else []), *runs]


def totals(report: Mapping[str, Any]) -> str:
    nodes = report["nodes"].values()
    changed, unsure = sum(each["changed"] for each in nodes), sum(each["status"] != COMPARED for each in nodes)
    counts = _counts((key, _size(row)) for node in nodes for key in node["facets"] for row in _shown(node[key]))
    sentences = [f"{changed} of {len(nodes)} nodes would change{f': {counts}' if counts else ''}."]
    if report["outcome"] in (FAILED, UNFINISHED):
        sentences = [f"Until then, {changed} of {len(nodes)} nodes had changed{f': {counts}' if counts else ''}."]
    elif not changed and report["complete"] and report["outcome"] == PASSED and not _left_out(report):
        sentences = [f"No changes. {sentences[0] if nodes else 'No task ran on any node.'}"]
    if unsure:
        sentences.append(f"{unsure} could not be compared.")
    if left_out := _left_out(report):
        sentences.append(f"Not rehearsed: {left_out}.")
    return " ".join(sentences)


def sections(report: Mapping[str, Any]) -> list[Section]:
    """Each line stands once, under all the nodes that have it."""
    nodes = report["nodes"]
    holders: dict[tuple[str, Line], list[str]] = {}
    sizes: dict[tuple[str, Line], int] = {}
    dangers: dict[Line, list[str]] = {}
    for name, node in nodes.items():
        for key, line, size, danger in _lines(node):
            if name not in holders.setdefault((key, line), [])[-1:]:
                holders[key, line].append(name)
            sizes[key, line] = size
            if danger:
                dangers.setdefault(Line(line.label, line.name, danger, line.tasks, weight=3), []).append(name)
    shared: dict[tuple[str, ...], dict[str, list[Line]]] = {}
    for (key, line), names in sorted(holders.items(), key=lambda each: -len(each[1])):
        shared.setdefault(tuple(names), {}).setdefault(key, []).append(line)
    found = [Section("", "", [_dangers(dangers, len(nodes))])] if dangers else []
    listed: set[str] = set()
    for group, parts in shared.items():
        counts = _counts((key, sizes[key, line]) for key in parts if key not in _AFTER_CHANGES for line in parts[key])
        words = (
            (f"also {counts}" if counts else "also")
            if listed & set(group)
            else counts or _without_changes(report, group)
        )
        listed.update(group)
        order = [*nodes[group[0]]["facets"], *_AFTER_CHANGES]
        found.append(
            Section(_names(group, len(nodes)), words, [Part(_title(key), parts[key]) for key in order if key in parts])
        )
    own = [Part(_title(key), [*map(_of_note, report[key])]) for key in ("real", "not_rehearsed") if report[key]]
    return [*found, *([Section("the controller", "", own)] if own else [])]


def _lines(node: Mapping[str, Any]) -> Iterator[tuple[str, Line, int, str]]:
    """Each with its part's key, the number of changes that it stands for, and its danger."""
    for key in node["facets"]:
        groups: dict[object, list[Mapping[str, Any]]] = {}
        for number, row in enumerate(_shown(node[key])):
            alike = (row["group"], row["change"], row["danger"], *row["tasks"]) if "group" in row else number
            groups.setdefault(alike, []).append(row)
        for first, *others in groups.values():
            size, name, detail = sum(map(_size, [first, *others])), first["name"], first["summary"]
            if size > 1:
                same = [detail] if detail and all(each["summary"] == detail for each in others) else []
                name, detail = first.get("group", name), ", ".join([f"{size} {_noun(key, size)} in all", *same])
            tasks = _listed(first["tasks"], _MOST_TASKS)
            diff = first.get("diff", "") if size == 1 else ""
            yield (
                key,
                Line(first["change"], name, detail, tasks, diff, 2 if first["danger"] else 1),
                size,
                first["danger"],
            )
    yield from (("said_ok", Line("", task, weight=2), 0, "") for task in node["said_ok"])
    yield from ((key, _of_note(each), 0, "") for key in _AFTER_CHANGES if key != "said_ok" for each in node[key])


def _of_note(note: Mapping[str, Any]) -> Line:
    return Line("", f"{note['kind']}: {note['detail']}", weight=3 if note.get("unsure") else 2)


def _dangers(dangers: dict[Line, list[str]], total: int) -> Part:
    """Those of the rarest kinds come first, so that many of one kind push nothing else out."""
    kinds = Counter(each.detail for each in dangers)
    lines = [
        line._replace(detail=f"{line.detail}, on {_names(names, total)}" if total > 1 else line.detail)
        for line, names in sorted(dangers.items(), key=lambda each: kinds[each[0].detail])
    ]
    more = [Line("", f"And {len(lines) - _MOST_DANGERS} more, below.", weight=3)] if len(lines) > _MOST_DANGERS else []
    return Part(_DANGEROUS, [*lines[:_MOST_DANGERS], *more])


def _without_changes(report: Mapping[str, Any], names: Iterable[str]) -> str:
    nodes = [report["nodes"][each] for each in names]
    if any(each["changed"] for each in nodes):
        return "in common"
    statuses = {each["status"] for each in nodes} - {COMPARED}
    return ", ".join(sorted(statuses)) or (
        "nothing so far" if report["outcome"] in (FAILED, UNFINISHED) else "no changes"
    )


def _left_out(report: Mapping[str, Any]) -> str:
    """A count of what the play would also do. Every report has notes on mounts."""
    notes = [each for node in (report, *report["nodes"].values()) for each in node["not_rehearsed"]]
    kinds = ("controller task", "connection", "ignored failure", "block device", "limit")
    distinct = {(each["kind"], each["detail"]) for each in notes if each["kind"] in kinds}
    return _counts((f"{kind}s", 1) for kind, _ in sorted(distinct))


def _shown(rows: list[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    return [each for each in rows if "counted_under" not in each]


def _size(row: Mapping[str, Any]) -> int:
    return max(1, row.get("count", 1))


def _counts(sizes: Iterable[tuple[str, int]]) -> str:
    counts: Counter[str] = Counter()
    for key, size in sizes:
        counts[key] += size
    return ", ".join(f"{count} {_noun(key, count)}" for key, count in counts.items())


def _noun(key: str, count: int) -> str:
    return (key[:-1] if count == 1 else key).replace("_", " ")


def _title(key: str) -> str:
    return _AFTER_CHANGES.get(key) or key.replace("_", " ").capitalize()


def _names(names: Iterable[str], total: int) -> str:
    listed = list(names)
    return f"all {total} nodes" if len(listed) == total > _MOST_NAMES else ", ".join(listed)


def _listed(names: list[str], most: int) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return "; ".join(names[:most]) + more
