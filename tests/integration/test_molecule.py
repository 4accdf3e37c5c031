"""Molecule with the two playbooks and no driver, as the guide has it, and the scenarios of our own roles."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from tests.support import artifacts, docs, shortcuts
from tests.support.controller import ANSIBLE_BIN
from tests.support.molecule_driver import MOLECULE_BIN, with_molecule
from tests.support.node import SYSTEM_PATH, USER, require_root
from tests.support.terminals import typed_into

GUIDE = "docs/molecule.md"
BUILT_FROM_PACKAGES = "{mmdebstrap: {suite: bookworm, packages: [python3, systemd-sysv, dbus]}}"
LOGIN = {"options": {"login_cmd_template": "{login}"}}
ROLES = sorted(path.name for path in (artifacts.CHECKOUT / "roles").iterdir())


def sandboxes(node, user="root", **args):
    return [each["name"] for each in node.module("sandbox_info", user, **args)["sandboxes"]]


def test_a_scenario_from_the_guide_boots_a_system_and_gets_the_scenarios_own_profiles_and_policies(own_node):
    controller = with_molecule(own_node.controller("local"))
    built = own_node.new_folder()
    controller.env["ANSIBLE_COLLECTIONS_PATH"] = None
    controller.run("ansible-galaxy", "collection", "build", "--output-path", built, artifacts.CHECKOUT)
    controller.run("sh", "-ec", 'ansible-galaxy collection install "$0"/cordon-linux-*.tar.gz', built)
    own = {"cordon_profiles": {"flat": {"image": "host", "seccomp": "flat"}}}
    own["sandboxes_policies"] = [{"name": "flat", "deny": ["mkdir", "mkdirat"]}]
    more = (
        f"\n  - {{name: flat, profile: flat}}\nprovisioner: {{inventory: {{group_vars: {{all: {json.dumps(own)}}}}}}}"
    )
    look = "cat /proc/1/comm; ls /sys/class/net; mkdir -p /tmp/folder 2>&1 || true"
    tasks = [{"name": "Look", "raw": look, "changed_when": False}]
    docs.write(controller, "molecule/default/converge.yml", [{"hosts": "all", "gather_facts": False, "tasks": tasks}])

    offline = {BUILT_FROM_PACKAGES: f"{artifacts.debian_tarball()}{more}"}
    (test,) = docs.follow(controller, GUIDE, offline, sections=["Without the driver"])
    seen = {each["host"]: each["result"]["stdout"] for each in test.events if each["task"] == "Look"}
    assert seen["debian"].split() == ["systemd", "lo"]
    assert "Operation not permitted" in seen["flat"]
    assert sandboxes(own_node) == []


def remote_project(node, store):
    controller = with_molecule(node.controller())
    controller.env.update(TEST_NODE=node.address, TEST_USER=USER, TEST_KEY=node.key)
    for block in docs.blocks(GUIDE):
        if block.path and block.path.endswith(("/create.yml", "/destroy.yml")):
            docs.write(controller, block.path, block.text)
    scenario = yaml.safe_load(docs.blocks(GUIDE, sections=["On a remote node"])[0].text)
    unchecked = "-o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null"
    scenario["platforms"][0]["node"].update(cordon_state_dir=store, ansible_ssh_common_args=unchecked)
    scenario["platforms"][0]["env"] = {"TOKEN": "hunter2"}
    docs.write(controller, "molecule/default/molecule.yml", {**scenario, "driver": LOGIN, "prerun": False})
    return controller


def test_parallel_runs_share_a_remote_node_and_each_logs_in_to_and_destroys_only_its_own(node):
    store = node.new_folder(USER) + "/the store"
    first, second = remote_project(node, store), remote_project(node, store)
    with ThreadPoolExecutor() as pool:
        created = list(pool.map(lambda project: project.run("molecule", "-v", "create"), (first, second)))
    names = [run["Start the instances"]["sandboxes"]["quick"] for run in created]
    assert sandboxes(node, USER, state_dir=store) == sorted(set(names))
    assert names[0] != names[1]
    assert "hunter2" not in created[0].output

    assert "in quick" in typed_into(first.command(["molecule", "login"]), b"echo in $(hostname); exit\n")

    # What counts is where the instances were made, not what the scenario says by now.
    docs.write(first, "molecule/default/molecule.yml", {"platforms": [{"name": "other"}], "prerun": False})
    first.run("molecule", "destroy")
    assert sandboxes(node, USER, state_dir=store) == [names[1]]
    assert not node.module("sandbox", USER, name=names[1], state="absent", state_dir=store)["failed"]


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.main_case(role="sandboxes")  # The others repeat what their roles' own tests do.
def test_the_scenario_of_our_role(role, tmp_path):
    require_root()
    env = {
        "PATH": f"{ANSIBLE_BIN}:{MOLECULE_BIN}:{SYSTEM_PATH}",
        "LANG": "C.UTF-8",
        "HOME": str(tmp_path),
        "ANSIBLE_SSH_CONTROL_PATH": "/dev/shm/molecule-%%C",
        "MOLECULE_GLOB": "molecule/*/molecule.yml",
        **shortcuts.for_controller(on_node=False),
    }
    argv = ["molecule", "test", "--scenario-name", role]
    done = subprocess.run(
        argv, cwd=artifacts.CHECKOUT, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    output = done.stdout + done.stderr
    assert done.returncode == 0, output[-8000:]
    assert "idempotence] Executed: Successful" in output
    assert "changed: [node]" in output
    assert [line for line in output.splitlines() if "WARNING" in line or "CRITICAL" in line] == []
