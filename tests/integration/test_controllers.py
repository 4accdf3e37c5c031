"""Controllers as people have set them up."""

import subprocess
from importlib.util import find_spec

import pytest

from tests.support import artifacts, docs
from tests.support.node import PASSWORD, USER, wait_until

MITOGEN = {
    "ANSIBLE_STRATEGY_PLUGINS": f"{find_spec('ansible_mitogen').submodule_search_locations[0]}/plugins/strategy",
    "ANSIBLE_STRATEGY": "mitogen_linear",
}


@pytest.fixture
def user(request):
    return getattr(request, "param", USER)


def sshpasses(controller):
    listing = subprocess.run(["ps", "-ww", "-o", "args=", "-C", "sshpass"], capture_output=True, text=True).stdout
    return [line for line in listing.splitlines() if str(controller.cwd) in line]


def test_a_password_login_through_sshpass_can_share_a_master(store):
    store.start("host", "box")
    controller = store.controller(ansible_private_key_file="/dev/null", ansible_password=PASSWORD)
    controller.env["ANSIBLE_SSH_PASSWORD_MECHANISM"] = "sshpass"
    docs.write(controller, "the.cordon.yml", {"plugin": "cordon.linux.sandboxes", "strict": True})
    unshared = {"ansible_password": "wrong", "ansible_ssh_args": "-o ControlPath=none -o UserKnownHostsFile=/dev/null"}
    tasks = [
        {"name": "first", "command": "uname -n"},
        {"name": "own login", "raw": "printf box", "vars": {"cordon_reuse_session": False}},
        {"meta": "reset_connection"},
        {"name": "after a reset", "raw": "printf box", "vars": {"ansible_ssh_retries": 2}},
        {"name": "wrong", "raw": "true", "vars": unshared, "ignore_unreachable": True},
    ]
    plays = [{"hosts": "sandboxes", "gather_facts": False, "tasks": tasks}]
    run = controller.playbook(plays, "-i", "inventory.yml", "-i", "the.cordon.yml")
    assert [each["result"].get("stdout") for each in run.events] == ["box", "box", "box", None]
    assert "incorrect password" in run["wrong"]["msg"]
    wait_until(lambda: not sshpasses(controller))


@pytest.mark.parametrize(
    ("user", "become"),
    [(USER, False), pytest.param("root", True, marks=pytest.mark.thorough)],
    indirect=["user"],
)
def test_the_modules_and_the_connection_run_under_mitogen(store, become):
    controller = store.node.controller("ssh", USER, ansible_become=become, ansible_become_password=PASSWORD)
    play = f"""
    - hosts: nodes
      gather_facts: false
      module_defaults:
        group/cordon.linux.cordon: {{state_dir: {store.state_dir}}}
      tasks:
        - cordon.linux.preflight: {{require: [outbound]}}  # Its keeper is a fork, which imports the router.
          timeout: 200
        - cordon.linux.image: {{name: busybox, src: {artifacts.busybox_tarball()}}}
        - cordon.linux.image_info:
        - cordon.linux.seccomp_policy: {{name: no-trace, base: default, deny: [ptrace]}}
        - cordon.linux.network: {{name: site}}
        - cordon.linux.sandbox: {{name: box, image: host, seccomp: no-trace, add_host: true}}
        - cordon.linux.run: {{image: busybox, command: [echo, once]}}
        - cordon.linux.prune:
    - hosts: sandboxes
      gather_facts: false
      tasks:
        - copy: {{content: written, dest: /file}}
        - meta: reset_connection
        - shell: cat /file; uname -n
        - {{name: on the controller, delegate_to: localhost, command: uname -n, vars: {{ansible_connection: local}}}}
    - hosts: nodes
      gather_facts: false
      module_defaults:
        group/cordon.linux.cordon: {{state_dir: {store.state_dir}}}
      tasks:
        - {{name: switched, command: uname -n, vars: {{ansible_connection: cordon.linux.sandbox, cordon_sandbox: box,
            cordon_state_dir: {store.state_dir}, cordon_node_become: {become}, ansible_become: false}}}}
        - cordon.linux.sandbox_info: {{name: box, changes: true}}
        - cordon.linux.run: {{image: busybox, command: [echo, later]}}
          async: 100
          poll: 1
          name: async
    """
    run = controller.playbook(play, env=MITOGEN)
    assert run["cordon.linux.run"]["stdout"] == "once"
    assert (run["shell"]["stdout"], run["switched"]["stdout"]) == ("writtenbox", "box")
    assert "/file" in run["cordon.linux.sandbox_info"]["sandboxes"][0]["changes"]["added"]
    assert run["async"]["stdout"] == "later"


@pytest.mark.thorough
def test_the_roles_and_the_check_run_under_mitogen_on_the_controller_itself(own_node):
    declared = {"sandboxes_list": [{"name": "box", "image": "host"}], "host_users": [USER]}
    controller = own_node.controller("local", **declared)
    for playbook in ("provision", "check"):
        controller.run(
            "ansible-playbook", f"cordon.linux.{playbook}", env={**MITOGEN, "ANSIBLE_STRATEGY": "mitogen_free"}
        )
    assert [each["status"] for each in own_node.module("sandbox_info")["sandboxes"]] == ["running"]


def test_every_module_has_an_action_plugin_to_keep_it_out_of_mitogens_python():
    modules, actions = (
        {path.name for path in artifacts.CHECKOUT.glob(f"plugins/{kind}/*.py")} for kind in ("modules", "action")
    )
    assert modules - actions == set()
