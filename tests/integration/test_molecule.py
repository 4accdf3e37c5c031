"""Molecule for other people's roles, as the guide has it, and the scenarios of our own roles."""

import os
import pty
import select
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from tests.support import artifacts, docs
from tests.support.controller import ANSIBLE_BIN
from tests.support.node import SYSTEM_PATH, USER, require_root

GUIDE = "docs/molecule.md"
BUILT_FROM_PACKAGES = "{mmdebstrap: {suite: bookworm, packages: [python3, systemd-sysv, dbus]}}"
MOLECULE_BIN = artifacts.CHECKOUT / ".venv" / "bin"
ROLES = sorted(path.name for path in (artifacts.CHECKOUT / "roles").iterdir())


def with_molecule(controller):
    controller.env["PATH"] += f":{MOLECULE_BIN}"
    return controller


def sandboxes(node, user="root", **args):
    return [each["name"] for each in node.module("sandbox_info", user, **args)["sandboxes"]]


def test_a_role_with_a_systemd_service_passes_when_set_up_from_the_guide(own_node):
    controller = with_molecule(own_node.controller("local"))
    del controller.env["ANSIBLE_COLLECTIONS_PATH"], controller.env["ANSIBLE_INVENTORY"]
    built = own_node.new_folder()
    controller.run("ansible-galaxy", "collection", "build", "--output-path", built, artifacts.CHECKOUT)
    offline = {
        "install git+$CORDON_REPOSITORY": f"install {built}/cordon-linux-*.tar.gz",
        " --ask-become-pass": "",
        BUILT_FROM_PACKAGES: artifacts.debian_tarball(),
    }
    test = docs.follow(controller, GUIDE, offline, sections=["Set up once", "The scenario"])[-1]
    started = [event for event in test.events if event["task"] == "Start the service"]
    assert [(event["host"], event["result"]["changed"]) for event in started] == [("debian", True), ("debian", False)]
    assert test["Wait for the service"]["state"] == "started"
    assert not own_node.path("/etc/systemd/system/files.service").exists()
    assert sandboxes(own_node) == []


def remote_project(node, store):
    controller = with_molecule(node.controller())
    del controller.env["ANSIBLE_INVENTORY"]
    controller.env.update(TEST_NODE=node.address, TEST_USER=USER, TEST_KEY=node.key)
    for block in docs.blocks(GUIDE):
        if block.path and block.path.endswith(("/create.yml", "/destroy.yml")):
            docs.write(controller, block.path, block.text)
    scenario = yaml.safe_load(docs.blocks(GUIDE, sections=["On a remote node"])[0].text)
    unchecked = "-o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null"
    scenario["platforms"][0]["node"].update(cordon_state_dir=store, ansible_ssh_common_args=unchecked)
    scenario["platforms"][0]["env"] = {"TOKEN": "hunter2"}
    docs.write(controller, "molecule/default/molecule.yml", {**scenario, "prerun": False})
    return controller


def typed_into(command, keys):
    """What a terminal shows when the command runs in it and gets these keys."""
    ours, theirs = pty.openpty()
    with subprocess.Popen(["setsid", "--ctty", "--wait", *command], stdin=theirs, stdout=theirs, stderr=theirs):
        os.close(theirs)
        shown = b""
        with open(ours, "r+b", buffering=0) as terminal:
            while select.select([terminal], [], [], 120)[0]:
                try:
                    shown += terminal.read(4096)
                except OSError:
                    break
                if keys and shown.endswith(b"# "):
                    keys = terminal.write(keys) and b""
    return shown.decode(errors="replace")


def test_parallel_runs_share_a_remote_node_and_each_logs_in_to_and_destroys_only_its_own(node):
    store = node.new_folder(USER) + "/the store"
    first, second = remote_project(node, store), remote_project(node, store)
    with ThreadPoolExecutor() as pool:
        created = list(pool.map(lambda project: project.run("molecule", "-v", "create"), (first, second)))
    names = [run["Bring each sandbox to its state"]["results"][0]["sandbox"]["name"] for run in created]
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
def test_the_scenario_of_our_role(role, tmp_path):
    require_root()
    env = {
        "PATH": f"{ANSIBLE_BIN}:{MOLECULE_BIN}:{SYSTEM_PATH}",
        "LANG": "C.UTF-8",
        "HOME": str(tmp_path),
        "ANSIBLE_SSH_CONTROL_PATH": "/dev/shm/molecule-%%C",
        "MOLECULE_GLOB": "molecule/*/molecule.yml",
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
