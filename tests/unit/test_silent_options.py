"""Warnings about valid settings that do not do what they seem to."""

import pytest
from ansible.inventory.manager import InventoryManager
from ansible.parsing.dataloader import DataLoader
from ansible.utils.display import Display

from plugins.plugin_utils._fleet import hosts, limit, plan, profiles


@pytest.fixture
def warnings(monkeypatch):
    said = []
    monkeypatch.setattr(Display(), "warning", lambda message, *_, **__: said.append(message))
    return said


@pytest.mark.parametrize(
    "read",
    [
        lambda options: plan.declared([{"name": "box", **options}], {}),
        lambda options: plan.declared([{"name": "box"}], options),
        lambda options: profiles.resolve({"mine": options}),
    ],
    ids=["sandboxes_list", "sandboxes_defaults", "cordon_profiles"],
)
def test_a_null_outbound_warns_wherever_it_is_written(warnings, read):
    read({"outbound": [], "ports": None})
    assert warnings == []
    read({"Outbound": None})
    assert ["`outbound: []`" in each for each in warnings] == [True]


@pytest.mark.parametrize(
    ("given", "listed", "advised"),
    [
        ("web-1", [], "web-1,sandboxes"),
        ("web-1", ["web-2"], "web-1,node_web_1"),  # `sandboxes` would bring in another node's.
        ("web*:&web-1", [], "web-1,sandboxes"),
        ("~web-[12]$", ["web-2"], "~web-[12]$,sandboxes"),
        ("*web-1", [], None),
        ("web-1,label_team_a", [], None),
        ("all,!box.web-1", [], None),
        (None, [], None),
    ],
)
def test_the_advised_limit_selects_the_sandbox_and_nothing_of_other_nodes(warnings, given, listed, advised):
    inventory = InventoryManager(DataLoader(), parse=False)
    inventory.add_group("sandboxes")
    for node in ("web-1", "web-2"):
        inventory.add_host(node, "all")
    for node in listed:
        inventory.add_host(f"old.{node}", "sandboxes")
        inventory.get_host(f"old.{node}").set_variable("cordon_node", node)
    host = hosts.describe("web-1", {"name": "box", "profile": "default", "image": "host", "labels": {"team": "a"}}, {})
    variables = {"ansible_limit": given, "inventory_hostname": "web-1", "ansible_play_hosts_all": ["web-1"]}
    limit.warn_if_left_out(inventory, host, variables)
    assert [each.rpartition("--limit ")[2] for each in warnings] == ([f"'{advised}'."] if advised else [])
