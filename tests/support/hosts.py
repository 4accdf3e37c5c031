"""For the tests that break a node, or change its accounts."""

import copy
import functools

from .node import Node


def under(node, *prefix):
    """The same node, with a command that confines it put before each of its commands."""
    confined = copy.copy(node)
    confined.command = lambda argv, *rest: node.command([*prefix, *argv], *rest)
    confined._run_module = functools.partial(Node._run_module, confined)  # A QuickNode's Pythons are not confined.
    return confined


def preflight(node, login="root", **args):
    """The result, with its checks by id."""
    result = node.module("preflight", login, options=args, fail=False)
    assert not result["failed"], result
    return {**result, **{check["id"]: check for check in result["checks"]}}


def mended_by_its_fix(node, check, says, login="root", status="fail", **args):
    """Assert that a check finds a problem, and no longer does once its fix is pasted. Return the first result."""
    before = preflight(node, login, **args)
    assert before[check]["status"] == status, before[check]
    assert says in before[check]["detail"]
    assert status != "fail" or not before["ready"]
    node.run(["sh", "-c", before[check]["fix"]])
    after = preflight(node, login, **args)
    assert after[check]["status"] == "ok", (before[check], after[check])
    return before


def mended_by_moving(node, check, says, state_dir, login="root", status="fail"):
    """The same, for a fix that makes another state directory and ends by naming it."""
    before = preflight(node, login, state_dir=state_dir)[check]
    assert before["status"] == status, before
    assert says in before["detail"]
    node.run(["sh", "-c", before["fix"]])
    after = preflight(node, login, state_dir=before["fix"].split()[-1])
    assert (after[check]["status"], after["ready"]) == ("ok", True), after["checks"]
