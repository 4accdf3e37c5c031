"""The tutorial, from a bare node to the sandbox's removal. The output that it prints must be the real one."""

import re

from tests.support import docs
from tests.support.node import PASSWORD, USER

PAGE = "docs/tutorial.md"


def excerpts():
    """What the page shows of each command's output, or None. A line of three dots stands for any lines."""
    shown = []
    for block in docs.blocks(PAGE):
        shown += [None] * len(block.commands)
        if block.language == "text":
            shown[-1] = ".*".join(map(re.escape, block.text.split("...\n")))
    return shown


def test_the_tutorial_prints_what_it_shows(own_node):
    node, motd = own_node, own_node.path("/etc/motd")
    motd.write_text("the node's own\n")
    node.sh(f"usermod --del-subuids 0-999999 --del-subgids 0-999999 {USER}")
    controller = node.controller()
    controller.env.update(ANSIBLE_PRIVATE_KEY_FILE=str(node.key), ANSIBLE_PIPELINING=None)
    docs.write(controller, "password", PASSWORD)
    typed = {"192.0.2.1": node.address, "deploy": USER, "--ask-become-pass": "--become-password-file password"}

    runs = docs.follow(controller, PAGE, typed)
    for run, excerpt in zip(runs, excerpts(), strict=True):
        assert "WARNING" not in run.output
        assert excerpt is None or re.fullmatch(excerpt, run.stdout, re.DOTALL), run.stdout
    assert motd.read_text() == "the node's own\n"
    assert node.module("sandbox_info", USER)["sandboxes"] == []
