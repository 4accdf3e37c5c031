"""Broken Python shims come first on PATH. Nothing that the collection chooses an interpreter for may take one."""

import pytest

from tests.support import artifacts, docs, shims
from tests.support.molecule_driver import with_molecule
from tests.support.node import USER


@pytest.fixture
def user():
    return USER


@pytest.mark.parametrize("listed", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_the_demo_prepares_the_machine_and_runs(own_node, listed):
    own_node.write("/etc/subuid", "")
    own_node.write(f"/etc/sudoers.d/{USER}", f"{USER} ALL=(ALL) NOPASSWD: ALL\n", mode=0o440)
    controller = shims.put_first(own_node.controller("local", USER))
    docs.write(controller, "hosts.ini", "localhost ansible_connection=local\n")
    run = controller.run(
        artifacts.CHECKOUT / "scripts/demo", env={"ANSIBLE_INVENTORY": "hosts.ini" if listed else None}
    )
    assert "This machine lacks something" in run.stdout
    assert "/etc/cordon-demo exists in the sandbox" in run.stdout


def test_molecule_finds_a_nodes_own_python(store):
    controller = shims.put_first(with_molecule(store.controller("local")))
    where = {"ansible_connection": "local", "cordon_state_dir": store.state_dir}
    scenario = {"prerun": False, "platforms": [{"name": "one", "image": "host", "node": where}]}
    docs.write(controller, "molecule/default/molecule.yml", scenario)
    docs.write(controller, "molecule/default/create.yml", [{"import_playbook": "cordon.linux.molecule_create"}])
    controller.run("molecule", "create")
    assert [each["status"] for each in store.do("sandbox_info")["sandboxes"]] == ["running"]


def test_the_inventory_plugin_and_a_build_on_the_controller_need_no_discovery(store):
    store.start("host", "box")
    controller = shims.put_first(store.controller("local"))
    docs.write(controller, "inventory/1.ini", f"localhost ansible_connection=local cordon_state_dir={store.state_dir}")
    docs.write(controller, "inventory/2.cordon.yml", {"plugin": "cordon.linux.sandboxes", "strict": True})
    build = {"images_list": [{"name": "built", "mmdebstrap": {"suite": "stable"}}], "images_build_on": "controller"}
    plays = [
        {"hosts": "sandboxes", "gather_facts": False, "tasks": [{"ping": None}]},
        {"hosts": "localhost", "gather_facts": False, "vars": build, "roles": ["cordon.linux.images"]},
    ]
    run = controller.playbook(plays, "--check", env={"ANSIBLE_INVENTORY": "inventory"})
    assert run["ping"]["ping"] == "pong"
    assert run["Run mmdebstrap"]["changed"]
