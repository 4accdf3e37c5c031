"""The verdict, and the three forms of a report."""

import json

import pytest

from plugins.module_utils._rehearsal.facets.facet import row
from plugins.plugin_utils._rehearsal import report
from plugins.plugin_utils._rehearsal.render import MAX_MARKDOWN, render

PASSED = report.Ending(report.PASSED)


def result(files=(), **parts):
    empty = {name: [] for name in ("said_ok", "not_changes", "not_rehearsed", "real", "runs")}
    return {"report": {**empty, "facets": ["files"], "files": list(files), "failed_at": "", "cut_off_at": "", **parts}}


def file(name, diff="", danger=""):
    return row("added", name, danger=danger, path=name, diff=diff and f"--- a\n+++ b\n@@ -0,0 +1 @@\n+{diff}\n")


@pytest.mark.parametrize(
    ("node", "ending"),
    [
        (result(), report.Ending(report.FAILED, ("Failed at task 'X'.",))),
        (result(cut_off_at="X"), report.Ending(report.UNKNOWN)),
        (result(not_rehearsed=[{"kind": "report", "detail": "Why.", "unsure": True}]), PASSED),
        ({"report": None}, PASSED),
        ({"unreachable": True, "msg": "Why."}, PASSED),
        ({"report": {"files": []}}, PASSED),
        (result(facets=["changed"], changed=[]), PASSED),
        (result([{"path": "/etc/a"}]), PASSED),
    ],
)
def test_what_is_not_known_never_reads_as_no_changes(node, ending):
    whole = report.build({"web": node}, [], ending)
    assert report.fails(whole, "web", on_change=True)
    assert all("no changes" not in render(whole, form).lower() for form in ("text", "markdown"))


def test_a_clean_report_says_so_and_keeps_the_released_keys():
    whole = report.build({"web": result()}, [], PASSED)
    assert render(whole, "text").startswith("No changes. 0 of 1 nodes would change.\n")
    assert not report.fails(whole, "web", on_change=True)
    released = {"status", "changed", "files", "packages", "services", "accounts", "sysctls", "not_rehearsed"}
    assert released <= set(json.loads(render(whole, "json"))["nodes"]["web"])


def test_what_like_nodes_share_is_shown_once():
    nodes = {name: result([file("/etc/shared", "same"), file("/etc/certificate", name)]) for name in ("web1", "web2")}
    text = render(report.build(nodes, [], PASSED), "text")
    assert (text.count("/etc/shared"), text.count("/etc/certificate")) == (1, 2)
    assert "web1, web2: 1 file\n" in text
    assert "web2: also 1 file\n" in text


def test_markdown_fits_a_comment_and_says_what_it_left_out():
    files = [file(f"/etc/{'é' * 20}{n}", "x" * 1000) for n in range(3000)] + [file("/z/sudoers", danger="it is root")]
    gap = {"kind": "report", "detail": "Unsure.", "unsure": True}
    text = render(report.build({"web": result(files, not_rehearsed=[gap])}, [], PASSED), "markdown")
    assert MAX_MARKDOWN * 0.9 < len(text.encode()) <= MAX_MARKDOWN
    assert text.index("/z/sudoers") < text.index("/etc/")
    assert "report: Unsure." in text
    assert f"Left out, to fit a comment: {3000 - text.count('/etc/')} lines and " in text


def test_a_nodes_words_stay_text():
    hostile = "a\n# b `c` \x1b[2J @everyone [link](x)"
    node = result([{**file(hostile, "```\x1b"), "tasks": [hostile]}], failed_at=hostile)
    whole = report.build({"web": node}, [], report.Ending(report.UNKNOWN))
    for form in ("text", "markdown"):
        text = render(whole, form)
        assert ("\x1b" in text, "\n# b" in text, "a\\n# b" in text) == (False, False, True)
    assert "`@everyone`" in text
    assert "  ````diff\n" in text


def test_diffs_are_hidden_where_the_runs_vaulted_values_are_not_known():
    run = {"id": "0123abcd", "playbooks": [], "arguments": [], "started": "", "has_vault": True}
    whole = report.build({"web": result([file("/etc/a", "s3cret")], runs=[run])}, [], PASSED)
    assert "s3cret" not in render(whole, "json")
    assert "may hold a vaulted value" in render(whole, "text")
