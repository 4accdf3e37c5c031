"""The sandboxes role on one node. test_fleet.py takes it from bare nodes."""

import pytest

from tests.support import artifacts
from tests.support.docs import write
from tests.support.node import PASSWORD, USER

ROLE = {"hosts": "nodes", "gather_facts": False, "roles": ["cordon.linux.sandboxes"]}


@pytest.fixture
def store(node):
    folder = node.new_folder()
    yield folder
    for name in sandboxes(node, folder):
        node.module("sandbox", name=name, state="absent", state_dir=folder)


def sandboxes(node, store):
    return {each["name"]: each for each in node.module("sandbox_info", state_dir=store)["sandboxes"]}


def declaring(node, store, **variables):
    return node.controller("local", cordon_state_dir=store, sandboxes_prepare_node=False, **variables)


def test_it_removes_only_what_it_declared_and_check_mode_foretells_that(node, store):
    node.module("image", name="old", src=str(artifacts.busybox_tarball()), remote_src=True, state_dir=store)
    made = {"kept": "default", "dropped": "default", "absent": None, "by-hand": None, "other-set": "theirs"}
    for name, owner in made.items():
        labels, image = {"cordon.set": owner} if owner else {}, "old" if name == "dropped" else "host"
        node.module("sandbox", name=name, image=image, state="stopped", labels=labels, state_dir=store)
    controller = declaring(
        node,
        store,
        sandboxes_remove_undeclared=True,
        images_list=[{"name": "old", "state": "absent"}],
        sandboxes_defaults={"image": "host", "state": "stopped"},
        sandboxes_list=[{"name": "kept"}, {"name": "absent", "state": "absent"}, {"name": "new"}],
    )
    predicted = controller.playbook([ROLE], "--check", "--diff")
    assert sandboxes(node, store).keys() == made.keys()
    assert '+    "state": "absent"' in predicted.output

    assert controller.playbook([ROLE]).changed == [*predicted.changed, "Deploy or remove the image old"]
    assert sorted(sandboxes(node, store)) == ["by-hand", "kept", "new", "other-set"]
    assert "old" not in [each["name"] for each in node.module("image_info", state_dir=store)["images"]]


def test_added_hosts_follow_the_plays_become_and_no_secret_is_printed(node, store):
    controller = node.controller(user=USER, ansible_user=None, cordon_state_dir=store, sandboxes_prepare_node=False)
    write(controller, "group_vars/all.yml", {"ansible_become_password": PASSWORD})
    declared = """
        sandboxes_defaults: {env: {TOKEN: hunter2}}
        sandboxes_list: [{name: web, image: host, env: {OWN: 1}, labels: {sum: !unsafe "{{ 7*7 }}"}}]
    """
    write(controller, "host_vars/node.yml", declared)
    tasks = [
        {"name": "inside", "shell": "hostname; echo $OWN $(printf $TOKEN | wc -c)"},
        {"name": "show", "debug": {"msg": ["{{ cordon_labels.sum }}", "{{ ansible_become_password is none }}"]}},
    ]
    plays = [
        {**ROLE, "remote_user": USER, "become": True},
        {"hosts": "sandboxes", "gather_facts": False, "tasks": tasks},
    ]
    run = controller.playbook(plays, "-vv", "--diff")
    assert run["inside"]["stdout_lines"] == ["web", "1 7"]
    assert run["show"]["msg"] == ["{{ 7*7 }}", True]
    assert PASSWORD not in run.output
    assert "hunter2" not in run.output


def test_it_makes_the_networks_that_are_declared_or_joined_and_removes_one_after_its_members(node, store):
    node.module("network", name="old", state_dir=store)
    node.module("sandbox", name="app", image="host", state="stopped", networks=["old"], state_dir=store)
    controller = declaring(
        node,
        store,
        sandboxes_networks=[{"name": "back", "subnet": "10.40.0.0/24"}, {"name": "old", "state": "absent"}],
        sandboxes_defaults={"image": "host"},
        sandboxes_list=[
            {"name": "app", "networks": ["back", "front"]},
            {"name": "db", "networks": [{"name": "back", "address": "10.40.0.7", "aliases": ["main"]}]},
        ],
    )
    assert "Make or remove networks" in controller.playbook([ROLE], "--check").changed
    look_up = {"hosts": "app.node", "gather_facts": False, "tasks": [{"name": "look up", "raw": "getent hosts main"}]}
    assert controller.playbook([ROLE, look_up])["look up"]["stdout"].split() == ["10.40.0.7", "main"]
    assert sorted(each.name for each in node.path(f"{store}/networks").iterdir()) == ["back", "front"]


def test_a_mistake_anywhere_in_the_list_changes_nothing(node, store):
    listed = [{"name": "good", "image": "host"}, {"name": "bad", "image": "host", "netwrok": "none"}]
    run = declaring(node, store, sandboxes_list=listed).playbook([ROLE], check=False)
    assert "[1].netwrok: unknown key. Did you mean 'network'?" in run["Check the declarations"]["msg"]
    assert sandboxes(node, store) == {}


def test_a_restart_policy_that_leaves_the_list_returns_to_never(own_node):
    own_node.sh("mkdir -p /run/systemd/system")  # A stopped sandbox asks nothing more of systemd.
    store, job = own_node.new_folder(), {"name": "job", "image": "host", "state": "stopped"}
    for declared, expected in (({"restart_policy": "always"}, "always"), ({}, "never")):
        declaring(own_node, store, sandboxes_list=[{**job, **declared}]).playbook([ROLE])
        assert sandboxes(own_node, store)["job"]["restart_policy"] == expected
