"""The oldest and the newest ansible-core, which scripts/install-ansibles provides. `make test-versions` does more."""

import subprocess

import pytest

from tests.support import docs
from tests.support.artifacts import CHECKOUT
from tests.support.node import PASSWORD

PLAYS = """
- hosts: nodes
  gather_facts: false
  vars: {ansible_password: "%s"}
  tasks:
    - name: start
      cordon.linux.sandbox: {name: "{{ item }}", image: host, state_dir: "{{ cordon_state_dir }}", add_host: true}
      loop: [added]

- hosts: sandboxes
  gather_facts: false
  tasks:
    - copy: {content: "{{ cordon_sandbox }}", dest: /name}
    - shell: test "$(cat /name)" = "$(uname -n)"
    - {name: rename, hostname: {name: other}, ignore_errors: true}
"""


@pytest.fixture(params=["oldest", "newest"])
def programs(request):
    folder = CHECKOUT / f".cache/ansible-{request.param}/bin"
    assert (folder / "ansible-playbook").exists(), "Run scripts/install-ansibles, as `make test` does."
    return folder


@pytest.fixture
def user():
    return "root"


def test_the_private_names_are_there(programs):
    argv = [programs / "pytest", "-q", "--noconftest", "-p", "no:cacheprovider", "tests/unit/test_ansible_internals.py"]
    done = subprocess.run(argv, cwd=CHECKOUT, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_play_reaches_listed_and_added_sandboxes_and_shows_no_secret(programs, store):
    store.start("host", "listed")
    controller = store.controller()
    docs.write(controller, "the.cordon.yml", {"plugin": "cordon.linux.sandboxes", "strict": True})
    docs.write(controller, "playbook.yml", PLAYS % PASSWORD)
    sources = ["-i", "inventory.yml", "-i", "the.cordon.yml"]
    run = controller.run(programs / "ansible-playbook", "-v", *sources, "--limit", "*node", "playbook.yml")
    assert sorted(each["host"] for each in run.events if each["task"] == "shell") == ["added.node", "listed.node"]
    assert "cannot change its own hostname" in run["rename"]["msg"]
    assert PASSWORD not in run.output
    assert "DEPRECATION" not in run.output
