"""Many nodes' reports as one. All that a node says is untrusted, and stays text."""

from __future__ import annotations

import json
import os
import re
from typing import Any, Mapping

import jinja2

from ...module_utils._errors import CordonError
from .._documents import validate, vol
from .._report import plain

CHANGES = ("packages", "services", "accounts", "sysctls", "files")
_WORDS = vol.Match(r"[a-z ]{1,20}\Z")
_SIDE = vol.Maybe(dict.fromkeys(map(vol.Required, ("kind", "mode", "owner", "target")), str))
_NODE = vol.Schema(
    {
        "files": [{"path": str, "change": _WORDS, "before": _SIDE, "after": _SIDE, "diff": str, "note": str}],
        "packages": [{"name": str, "change": _WORDS, "before": vol.Maybe(str), "after": vol.Maybe(str), "files": int}],
        "services": [{"name": str, "change": _WORDS}],
        "accounts": [{"name": str, "kind": _WORDS, "change": _WORDS, "details": [str]}],
        "sysctls": [{"name": str, "before": str, "after": str}],
        "not_rehearsed": [{"kind": _WORDS, "detail": str}],
    },
    required=True,
)
_BOOT_LINK = re.compile(
    r"/etc/systemd/system/[^/]+\.(?:wants|requires)/([^/]+)|/etc(?:/rc\.d)?/rc\w\.d/[SK]\d\d([^/]+)"
)
_NO_CLONE = "It has no clone. No task of the rehearsal ran on it, or the clone was removed since."


def summarise(results: Mapping[str, Any], on_controller: list[dict[str, str]]) -> dict[str, Any]:
    nodes = {name: _node(result if isinstance(result, Mapping) else {}) for name, result in results.items()}
    return {"changed": any(each["changed"] for each in nodes.values()), "nodes": nodes, "not_rehearsed": on_controller}


def _node(result: Mapping[str, Any]) -> dict[str, Any]:
    report: dict[str, Any] = {name: [] for name in (*CHANGES, "not_rehearsed")}
    status, problem = "rehearsed", ""
    if "report" not in result:
        status, problem = (
            "unreachable" if result.get("unreachable") else "error",
            str(result.get("msg") or "No result."),
        )
    elif result["report"] is None:
        status, problem = "no clone", _NO_CLONE
    else:
        try:
            report = validate(_NODE, result["report"], "Its report")
        except CordonError as error:
            status, problem = "error", str(error)
    report["not_rehearsed"] = [
        *[{"kind": status, "detail": problem}] * bool(problem),
        *result.get("notes", []),
        *report["not_rehearsed"],
    ]
    return {"status": status, "changed": any(report[name] for name in CHANGES), **report}


def render(report: Mapping[str, Any], form: str) -> str:
    if form == "json":
        return json.dumps(report, indent=2) + "\n"
    alike: dict[str, list[str]] = {}
    for name, node in report["nodes"].items():
        alike.setdefault(json.dumps(node, sort_keys=True), []).append(name)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(os.path.dirname(__file__)),
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(plain=plain, code=_code, lines=_lines, fence=_fence, details=_details, counts=_counts)
    groups = [(names, _for_people(report["nodes"][names[0]])) for names in alike.values()]
    return environment.get_template(f"{form}.j2").render(report, groups=groups, verdict=_verdict(report["nodes"]))


def _verdict(nodes: Mapping[str, Any]) -> str:
    changed = sum(each["changed"] for each in nodes.values())
    unknown = sum(each["status"] != "rehearsed" for each in nodes.values())
    return f"{changed} of {len(nodes)} nodes would change." + f" {unknown} could not be compared." * bool(unknown)


def _for_people(node: Mapping[str, Any]) -> dict[str, Any]:
    """Less the links that only say again that a service was enabled or disabled."""
    switched = {each["name"] for each in node["services"] if each["change"] in ("enabled", "disabled")}

    def says_no_more(file: Mapping[str, Any]) -> bool:
        link = _BOOT_LINK.fullmatch(file["path"])
        is_link = all(side["kind"] == "link" for side in (file["before"], file["after"]) if side)
        named = link and {link[1] or link[2], f"{link[2]}.service"} & switched
        return bool(named and is_link and file["change"] != "changed")

    return {**node, "files": [each for each in node["files"] if not says_no_more(each)]}


def _counts(node: Mapping[str, Any]) -> str:
    counts = [f"{len(node[name])} {name[: -1 if len(node[name]) == 1 else None]}" for name in CHANGES if node[name]]
    return ", ".join(counts) or ("no changes" if node["status"] == "rehearsed" else node["status"])


def _details(file: Mapping[str, Any]) -> str:
    before, after = file["before"], file["after"]
    if before and after:
        words = [
            f"{key} {before[key] or '(none)'} -> {after[key] or '(none)'}"
            for key in before
            if before[key] != after[key]
        ]
    else:
        only = before or after or dict.fromkeys(("kind", "mode", "owner", "target"), "")
        words = [f"link to {only['target']}"] if only["kind"] == "link" else [only["kind"]] * (only["kind"] != "file")
        words += [f"{only['mode']} {only['owner']}"] * bool(after and only["kind"] != "link")
    return ", ".join(filter(None, [*words, file["note"]]))


def _lines(diff: str) -> list[str]:
    """Less the two that name the file. Whatever a terminal would act on is spelt out."""
    return [
        "".join(each if each.isprintable() or each == "\t" else each.encode("unicode_escape").decode() for each in line)
        for line in diff.rstrip("\n").split("\n")[2:]
    ]


def _fence(text: str, shortest: int = 3) -> str:
    """More backticks than the text has in a row, so that it cannot end its own quotation."""
    return "`" * max([shortest, *(len(run) + 1 for run in re.findall("`+", text))])


def _code(text: str) -> str:
    fence, padding = _fence(text, 1), " " * ("`" in text)
    return f"{fence}{padding}{plain(text)}{padding}{fence}" if text.strip() else ""
