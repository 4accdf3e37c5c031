"""The inventory plugin. test_fleet.py has it on three nodes."""

import json

import pytest

from tests.support.docs import write
from tests.support.node import PASSWORD, USER

PLUGIN = {"plugin": "cordon.linux.sandboxes"}
LABELS = {"sum": "{{ 7*7 }}", "{{ 6*6 }}": "[1, 2]", "empty": ""}
CACHE = {"cache": True, "cache_plugin": "ansible.builtin.jsonfile", "cache_connection": "cache"}


def change(node, store, name, **args):
    result = node.module("sandbox", name=name, state_dir=store, **args)
    assert not result["failed"], result


@pytest.fixture(scope="module")
def store(node):
    """Root's, with `web` running and `idle` stopped."""
    folder = node.new_folder()
    change(node, folder, "web", image="host", labels=LABELS, command=["sh", "-c", "sleep 9999 # word-in-command"])
    change(node, folder, "idle", image="host", state="stopped")
    yield folder
    change(node, folder, "web", state="absent")


def project(node, via="ssh", user="root", hosts=None, variables=None, **options):
    controller = node.controller(via, user, **(variables or {}))
    write(controller, "more.yml", {"all": {"hosts": hosts or {}}})
    write(controller, "cordon.yml", {**PLUGIN, "nodes": "nodes", **options})
    controller.env["ANSIBLE_INVENTORY"] = "inventory.yml,more.yml,cordon.yml"
    return controller


def listed(controller, *arguments):
    run = controller.run("ansible-inventory", "--list", *arguments)
    inventory = json.loads(run.stdout, object_hook=lambda each: each.get("__ansible_unsafe", each))
    return inventory, inventory["_meta"]["hostvars"], " ".join(run.output.split())


def test_labels_stay_text_in_variables_compose_and_groups(node, store):
    constructed = {
        "compose": {"copy": "cordon_labels.sum ~ '!'"},
        "groups": {"up": "cordon_info.status == 'running'"},
        "keyed_groups": [{"key": "cordon_labels.sum", "prefix": "by"}],
    }
    controller = project(node, "local", variables={"cordon_state_dir": store}, include_stopped=True, **constructed)
    shown = {"labels": "{{ cordon_labels }}", "copy": "{{ copy }}", "groups": "{{ group_names }}"}
    tasks = [
        {"name": "show", "debug": {"msg": {**shown, "all": "{{ groups.sandboxes }}"}}},
        {"name": "inside", "command": "hostname"},
    ]
    run = controller.playbook([{"hosts": "up", "gather_facts": False, "tasks": tasks}])
    assert run["show"]["msg"] == {
        "labels": LABELS,
        "copy": "{{ 7*7 }}!",
        "all": ["idle.node", "web.node"],
        "groups": [
            *("by____7_7___", "image_host", "label____6_6_____1__2_", "label_empty", "label_sum____7_7___"),
            *("node_node", "profile_default", "sandboxes", "up"),
        ],
    }
    assert run["inside"]["stdout"] == "web"


def test_a_nodes_become_reaches_the_store_but_not_the_sandbox_the_listing_or_the_cache(node, store):
    node.sh("ln -sf /usr/bin/python3 /opt/only-on-the-node")
    unset = {"ansible_host": None, "ansible_python_interpreter": None}
    controller = project(node, user=USER, variables=unset, **CACHE)
    write(controller, "secret", "vault key")
    controller.env["ANSIBLE_VAULT_PASSWORD_FILE"] = "secret"
    vaulted = controller.run("ansible-vault", "encrypt_string", "--name", "ansible_become_password", PASSWORD).stdout
    for_all = "ansible_become: true\nansible_python_interpreter: /opt/only-on-the-node\n"
    write(controller, "group_vars/all.yml", for_all + vaulted)
    write(controller, "group_vars/nodes.yml", {"ansible_host": "{{ address }}", "cordon_state_dir": store})
    write(controller, "host_vars/node.yml", {"address": node.address})

    _, hosts, output = listed(controller)
    assert sorted(hosts) == ["node", "web.node"]
    cached = "".join(path.read_text() for path in (controller.folder / "cache").iterdir())
    assert "web" in cached
    assert not [secret for secret in (PASSWORD, "ANSIBLE_VAULT", "word-in-command") if secret in cached]
    assert PASSWORD not in output

    as_nobody = {"become": True, "become_user": "nobody", "become_method": "cordon.linux.sandbox"}
    tasks = [
        {"name": "plain", "command": "id -u", "vars": {"cordon_user": "7"}},
        {"name": "become", "command": "id -un", **as_nobody},
        {"name": "password", "debug": {"msg": "{{ ansible_become_password is none }}"}},
    ]
    run = controller.playbook([{"hosts": "sandboxes", "gather_facts": False, "tasks": tasks}])
    assert (run["plain"]["stdout"], run["become"]["stdout"], run["password"]["msg"]) == ("7", "nobody", True)


def test_a_sudo_password_for_all_beside_the_playbook_is_not_the_sandboxs(node, store):
    controller = project(node, "local", variables={"cordon_state_dir": store})
    write(controller, "plays/group_vars/all.yml", {"ansible_become_password": PASSWORD})
    task = {"debug": {"msg": "{{ ansible_become_password }}"}}
    write(controller, "plays/site.yml", [{"hosts": "all", "gather_facts": False, "tasks": [task]}])
    run = controller.run("ansible-playbook", "plays/site.yml")
    assert {event["host"] for event in run.events if event["result"].get("msg") == PASSWORD} == {"node"}
    assert len(run.events) == 2


@pytest.mark.parametrize(("group", "listed_hosts"), [("nodes", ["node"]), ("sandboxes", ["node", "web.node"])])
def test_sandboxes_take_no_place_among_the_nodes_to_provision(node, store, group, listed_hosts):
    """Unless the nodes' own group is named like theirs, and leaving it out would leave out the nodes."""
    controller = project(node, "local", variables={"cordon_state_dir": store})
    write(controller, "more.yml", {group: {"hosts": {"node": {}}}})
    shown = controller.run("ansible-playbook", "cordon.linux.provision", "--list-hosts").stdout
    assert sorted(shown.rpartition("):")[2].split()) == listed_hosts


def test_under_strict_a_faulty_expression_ends_the_command(node, store):
    controller = project(node, "local", variables={"cordon_state_dir": store}, strict=True, compose={"x": "missing.y"})
    run = controller.run("ansible", "all", "--list-hosts", check=False)
    assert (run.rc, run.stdout) == (1, "")
    assert "Could not set x for host web.node" in run.output


def test_the_cache_spares_the_node_until_it_is_flushed(node):
    folder = node.new_folder()
    change(node, folder, "old", image="host", state="stopped")
    controller = project(node, "local", variables={"cordon_state_dir": folder}, include_stopped=True, **CACHE)
    assert "old.node" in listed(controller)[1]
    change(node, folder, "old", state="absent")
    assert "old.node" in listed(controller)[1]
    flushed = controller.playbook([{"hosts": "all"}], "--list-hosts", "--flush-cache")
    assert "hosts (1):" in flushed.stdout


def test_an_ad_hoc_connection_does_not_hide_the_nodes(node, store):
    controller = project(node, "local", variables={"cordon_state_dir": store}, strict=True)
    assert listed(controller, "-e", "ansible_connection=cordon.linux.sandbox")[1]["web.node"]["cordon_via"] == "local"


def test_nodes_that_cannot_be_asked_are_a_warning_or_under_strict_an_error(node, store):
    node.write("/usr/local/bin/hanging-python", "#!/bin/sh\nexec cat 3>&1 >/dev/null\n", 0o755)
    controller = project(node, variables={"cordon_state_dir": store}, nodes="all", timeout=10)
    hosts = {
        "closed": {**controller.host_vars, "ansible_port": 1},
        "hung": {**controller.host_vars, "cordon_node_python": "/usr/local/bin/hanging-python"},
        "windows": {"ansible_connection": "winrm"},
    }
    write(controller, "more.yml", {"all": {"hosts": hosts}})
    inventory, _, output = listed(controller)
    assert inventory["sandboxes"]["hosts"] == ["web.node"]
    for said in ("node closed: Failed to connect", "node hung: It did not answer", "node windows: Its connection is"):
        assert said in output

    write(controller, "cordon.yml", {**PLUGIN, "nodes": "node,closed", "strict": True})
    run = controller.run("ansible", "all", "--list-hosts", check=False)
    assert (run.rc, run.stdout) == (1, "")
    assert "node closed" in run.output


def test_a_sandbox_cannot_take_the_place_of_another_host(node, store):
    hosts = {"web.node": {"ansible_port": 2222}}
    _, found, output = listed(project(node, hosts=hosts, variables={"cordon_state_dir": store}))
    assert found["web.node"] == {"ansible_port": 2222}
    assert "already has another host named web.node" in output


@pytest.mark.parametrize(
    ("options", "says"),
    [({"stict": True}, "unknown key 'stict'. Did you mean 'strict'?"), ({"nodes": "later"}, "Load the nodes before")],
)
def test_a_mistake_in_the_file_is_named(node, options, says):
    assert says in listed(project(node, **options))[2]
