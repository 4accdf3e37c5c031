"""The manual's way to take Cordon off a node."""

import pytest

from tests.support import docs
from tests.support.node import PASSWORD, USER
from tests.support.stores import install_runsc, processes

LEFT = """
    find /usr/local/bin /usr/local/lib /home/*/.local -maxdepth 2 -name cordon -o -name jbox -o -name 'runsc*'
    grep ^cordon: /etc/passwd /etc/subuid /etc/subgid || true
"""


@pytest.mark.thorough
def test_the_play_leaves_no_process_store_program_or_account(own_node):
    controller = own_node.controller(user=USER, ansible_become_password=PASSWORD)
    controller.playbook([{"hosts": "nodes", "become": True, "roles": [{"role": "cordon.linux.host"}]}])
    install_runsc(own_node)
    assert not own_node.module("sandbox", USER, name="box", image="host")["failed"]
    assert len(own_node.sh(LEFT).splitlines()) == 8
    docs.follow(controller, "docs/installing.md", sections=["Removing"])
    assert own_node.sh(LEFT) == ""
    assert [each for each in processes(own_node).values() if "cordon" in each and "boot-node" not in each] == []
