"""Three nodes on one network, from bare to six sandboxes, by following the guides."""

import json

import pytest

from tests.support import artifacts, docs
from tests.support.fleet import Fleet
from tests.support.node import PASSWORD, USER

GUIDE = "docs/provisioning.md"
HOSTS = sorted(f"{sandbox}.node{number}" for sandbox in ("tools", "worker") for number in (1, 2, 3))


@pytest.fixture(scope="module")
def fleet():
    with Fleet(3) as nodes:
        yield nodes


@pytest.fixture(scope="module")
def controller(fleet):
    """node1 logs in as a plain user, node2 as one who becomes root, and node3, whose worker needs gVisor, as root."""
    made = fleet.controller()
    docs.write(made, "inventory/group_vars/all.yml", {"ansible_become_password": PASSWORD})
    docs.write(made, "inventory/host_vars/node2/user.yml", {"ansible_become": True})
    docs.write(made, "inventory/host_vars/node3/user.yml", {"ansible_user": "root"})
    strict = {"locked": {"base": "strict", "seccomp": "no-trace"}}
    docs.write(
        made, "inventory/host_vars/node3/gvisor.yml", {"gvisor_src": str(artifacts.runsc()), "cordon_profiles": strict}
    )
    (made.folder / "files").mkdir()
    (made.folder / "files/busybox.tar.gz").symlink_to(artifacts.busybox_tarball())
    return made


@pytest.fixture(scope="module")
def provisioned(fleet, controller):
    """The guide's two commands: the playbook on bare nodes, and then again with a play after it."""
    assert all("cordon" not in node.path("/etc/subuid").read_text() for node in fleet.nodes)
    return docs.follow(controller, GUIDE, {"ansible_user: deploy": f"ansible_user: {USER}"})


@pytest.fixture(scope="module")
def listed(controller, provisioned):
    return docs.follow(controller, "docs/inventory.md")


def sandboxes(node, owner):
    return {each["name"]: each for each in node.module("sandbox_info", owner)["sandboxes"]}


def test_one_command_takes_bare_nodes_to_two_sandboxes_each(fleet, provisioned):
    assert {"Reserve the pool", "Bring each sandbox to its state"} <= set(provisioned[0].changed)
    for node, owner in zip(fleet.nodes, (USER, "root", "root"), strict=True):
        found = sandboxes(node, owner)
        assert {name: each["status"] for name, each in found.items()} == {"tools": "running", "worker": "running"}
        assert [found["worker"][key] for key in ("profile", "seccomp", "read_only")] == ["locked", "no-trace", True]
        assert (found["worker"]["runtime"] == "runsc") == (node.name == "node3")


def test_a_second_run_changes_nothing_and_its_next_play_runs_in_all_six(provisioned):
    second = provisioned[1]
    assert second.changed == []
    greetings = {
        event["host"]: event["result"]["stdout"].strip() for event in second.events if event["task"] == "Greet"
    }
    assert greetings == {host: f"hello from {host.partition('.')[0]}" for host in HOSTS}
    assert PASSWORD not in second.output


def test_the_inventory_lists_six_hosts_and_a_play_runs_in_all(controller, listed):
    graph, ping = listed
    assert sorted(line.rpartition("--")[2] for line in graph.stdout.splitlines()[1:]) == HOSTS
    assert sorted(event["host"] for event in ping.events) == HOSTS[:3]
    play = {"hosts": "offline", "gather_facts": False, "tasks": [{"raw": "hostname"}]}
    ran = {event["host"]: event["result"]["stdout"].strip() for event in controller.playbook([play]).events}
    assert ran == {host: host.partition(".")[0] for host in HOSTS}


def test_with_one_node_cut_off_the_rest_finish_and_the_output_names_it(fleet, controller, listed):
    change = {"sandboxes_prepare_node": False, "images_list": [], "sandboxes_policies": [], "cordon_serial": 2}
    change["sandboxes_defaults"] = {"labels": {"round": "2"}}
    # Without a shared connection, as one that is left over would wait for its node for ever.
    unshared = {"ANSIBLE_SSH_ARGS": "-o ControlPath=none -o UserKnownHostsFile=/dev/null"}
    with fleet.cut_off(fleet.nodes[1]):
        run = controller.run(
            "ansible-playbook", "cordon.linux.provision", "-e", json.dumps(change), env=unshared, check=False
        )
    assert run.rc == 4, run.output
    assert "Cannot list the sandboxes of the node node2" in run.output
    assert {event["host"] for event in run.events if event["status"] == "unreachable"} == {"node2"}
    owners = zip(fleet.nodes, (USER, "root", "root"), strict=True)
    assert [sandboxes(node, owner)["tools"]["labels"].get("round") for node, owner in owners] == ["2", None, "2"]
    order = [event["host"] for event in run.events if event["host"] in ("node1", "node3")]
    assert order == sorted(order), "node3 is in the second batch"
