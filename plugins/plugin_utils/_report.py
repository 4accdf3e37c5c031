"""Turns the preflight results of many nodes into one report."""

from __future__ import annotations

import os
import shlex
from typing import Any, Mapping

import jinja2
from ansible.errors import AnsibleActionFail
from ansible.utils.display import Display

from ..module_utils._store import files

_MARKS = {"ok": ".", "warn": "w", "fail": "F", "skip": "-"}
_TEMPLATE = """\
{% for id in ids %}
{{ " " * indent }}{{ "| " * loop.index0 }}{{ id | plain }}
{% endfor %}
{% for name, node in nodes.items() %}
{{ (name | plain).ljust(width) }}  {{ (node.status.ljust(13) ~ marks(node) | join(" ")).rstrip() }}
{% endfor %}

. ok   w warning   F failure   - does not apply, or waits for another check
{% for problem in problems %}

{{ problem.status | upper }} {{ problem.id | plain }} on {{ problem.nodes | join(", ") | plain }}
  {{ problem.detail | plain }}
  Fix, {{ "on the controller" if problem.fix is for_controller else "as root on each node" }}:
    {{ problem.fix | plain }}
{% endfor %}

{{ nodes.values() | selectattr("status", "eq", "ready") | list | length }} of {{ nodes | length }} nodes ready.
"""


def is_for_controller(fix: str) -> bool:
    return fix.startswith("ansible ")


def address(fix: str, nodes: list[str]) -> str:
    """A fix for the controller ends with a host pattern. Make that these nodes."""
    if not is_for_controller(fix):
        return fix
    try:
        return shlex.join([*shlex.split(fix)[:-1], ",".join(nodes)])
    except ValueError:
        return fix


def summarise(results: Mapping[str, Any]) -> dict[str, Any]:
    nodes = {name: _node(result if isinstance(result, Mapping) else {}) for name, result in results.items()}
    affected: dict[tuple[str, ...], list[str]] = {}
    for name, node in nodes.items():
        for check in node["checks"]:
            if check["status"] in ("fail", "warn"):
                key = (check["status"], check["id"], check["detail"], address(check["fix"], []))
                affected.setdefault(key, []).append(name)
    problems = [
        {"id": check, "status": status, "detail": detail, "fix": address(fix, names), "nodes": names}
        for (status, check, detail, fix), names in sorted(affected.items(), key=lambda item: item[0][0])
    ]
    return {"ready": all(node["status"] == "ready" for node in nodes.values()), "nodes": nodes, "problems": problems}


def _node(result: Mapping[str, Any]) -> dict[str, Any]:
    if "checks" in result:
        checks = [{key: str(check[key]) for key in ("id", "status", "detail", "fix")} for check in result["checks"]]
        return {"status": "ready" if result["ready"] else "not ready", "checks": checks}
    status = "unreachable" if result.get("unreachable") else "error"
    detail = str(result.get("msg") or "preflight gave no result.").strip()
    module = "ping" if status == "unreachable" else "cordon.linux.preflight"
    check = {"id": status, "status": "fail", "detail": detail, "fix": f"ansible -vvv -m {module} NODES"}
    return {"status": status, "checks": [check]}


def render(report: Mapping[str, Any]) -> str:
    checked = [node for node in report["nodes"].values() if node["status"] in ("ready", "not ready")]
    ids = list(dict.fromkeys(check["id"] for node in checked for check in node["checks"]))
    width = max(map(len, report["nodes"]), default=0)

    def marks(node: Mapping[str, Any]) -> list[str]:
        statuses = {check["id"]: check["status"] for check in node["checks"]}
        return [_MARKS.get(statuses.get(each, ""), " ") for each in ids]

    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined)
    environment.filters["plain"] = plain
    environment.tests["for_controller"] = is_for_controller
    return environment.from_string(_TEMPLATE).render(report, ids=ids, width=width, indent=width + 15, marks=marks)


def plain(text: str) -> str:
    """One line with no control characters, so that a node can neither forge rows nor drive the terminal."""
    return "".join(each if each.isprintable() else " " if each.isspace() else "?" for each in text)


def deliver(text: str, dest: str | None, mode: int = 0o644) -> None:
    """Print a report, or write it to a file on the controller."""
    if not dest:
        Display().display(text)
        return
    try:
        files.write_atomically(os.path.abspath(dest), text.encode(errors="backslashreplace"), mode)
    except OSError as error:
        raise AnsibleActionFail(f"Cannot write the report to {dest}: {error.strerror}.") from None
