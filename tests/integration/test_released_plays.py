"""The plays of earlier releases, as their users have copied them, run unchanged on today's collection."""

import shutil

import pytest

from tests.support import artifacts, docs
from tests.support.molecule_driver import with_molecule
from tests.support.node import USER
from tests.support.releases import RELEASES, unpack


def with_plays(controller, version, tmp_path):
    shutil.copytree(unpack(version, tmp_path) / "playbooks", controller.folder / "copied")
    return controller


@pytest.mark.thorough
@pytest.mark.parametrize("version", RELEASES)
def test_the_demo_and_the_check(node, version, tmp_path):
    controller = with_plays(node.controller("local", USER), version, tmp_path)
    run = controller.run("ansible-playbook", "copied/check.yml", "copied/demo.yml", "-e", "cordon_nodes=nodes")
    assert "exists in the sandbox" in run["Confirm that the sandbox kept its work, and the host its secret"]["msg"]


@pytest.mark.thorough
def test_the_readme_of_0_2_0(own_node, tmp_path):
    controller = own_node.controller("local")
    own_node.write("/srv/src/main.c", "")
    (controller.folder / "files").mkdir()
    (controller.folder / "files/debian.tar.gz").symlink_to(artifacts.debian_tarball())
    controller.env["ANSIBLE_GATHERING"] = "explicit"
    play, _ = docs.follow(controller, unpack("0.2.0", tmp_path) / "README.md", sections=["Example"])
    assert play["ansible.builtin.copy"]["changed"]
    assert own_node.sh("/var/lib/cordon/bin/cordon exec build -- ls /home/builder/src") == "main.c\n"


def test_the_readme_of_0_3_0(store, tmp_path):
    controller = store.controller("local")
    controller.env.update(ANSIBLE_INVENTORY=None, CORDON_STATE_DIR=store.state_dir)
    blocks = docs.blocks(unpack("0.3.0", tmp_path) / "README.md", sections=["Try it"])
    run = controller.playbook(next(each.text for each in blocks if each.language == "yaml"))
    assert run["Write to /etc as root, and look around"]["stdout_lines"] == ["root", "hello"]


@pytest.fixture
def user():
    return USER


@pytest.mark.parametrize("version", ["0.2.0", pytest.param("0.3.0", marks=pytest.mark.thorough)])
def test_the_playbooks_for_molecule(store, version, tmp_path):
    controller = with_plays(with_molecule(store.controller("local")), version, tmp_path)
    where = {"cordon_state_dir": store.state_dir}
    steps = {step: f"{controller.cwd}/copied/molecule_{step}.yml" for step in ("create", "destroy")}
    scenario = {
        "prerun": False,
        "platforms": [{"name": "one", "source": str(artifacts.busybox_tarball()), "node": where}],
        "provisioner": {"name": "ansible", "playbooks": steps},
        "scenario": {"test_sequence": ["create", "converge", "destroy"]},
    }
    docs.write(controller, "molecule/default/molecule.yml", scenario)
    converge = [{"hosts": "all", "gather_facts": False, "tasks": [{"raw": "uname -n"}]}]
    docs.write(controller, "molecule/default/converge.yml", converge)
    run = controller.run("molecule", "test")
    assert run["raw"]["stdout"] == "one\n"
    assert ("is deprecated. Import the playbooks" in " ".join(run.output.split())) == (version == "0.2.0")
    assert store.do("sandbox_info")["sandboxes"] == []
    assert list(controller.folder.rglob("cordon.json")) == []
