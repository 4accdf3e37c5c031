"""ansible-core's own integration targets, taken from its source package and run through the connection."""

import shutil
from contextlib import closing

import pytest
import yaml

from tests.support import core_targets
from tests.support.node import USER
from tests.support.stores import Store

ROLES = ["ping", "command_shell", "script", "async", "binary"]
NEEDED = [*ROLES, "connection", "raw", "prepare_tests", "setup_remote_tmp_dir"]


@pytest.mark.timeout(1200)
@pytest.mark.parametrize(
    ("via", "user", "runtime", "warm"),
    [
        ("ssh", USER, "runc", "warm"),
        ("ssh", "root", "crun", "cold"),
        ("local", "root", "runc", "warm"),
        ("local", USER, "crun", "cold"),
        ("ssh", USER, "runsc", "warm"),
    ],
)
def test_ansible_cores_targets_pass(node, via, user, runtime, warm):
    with closing(Store(node, user)) as store:
        inside = {
            "ansible_connection": "cordon.linux.sandbox",
            "cordon_sandbox": store.start("debian", runtime=runtime),
        }
        controller = store.controller(via, cordon_warm=warm == "warm", **inside)
        for name in NEEDED:
            shutil.copytree(core_targets.folder() / name, controller.folder / "targets" / name)
        # The targets expect a host named testhost, and a scratch folder on each side.
        host = {**controller.host_vars, "output_dir": "/tmp/output"}
        own = {"ansible_connection": "local", "ansible_python_interpreter": "/usr/bin/python3"}
        hosts = {"testhost": host, "localhost": {**own, "ansible_async_dir": f"{controller.cwd}/async"}}
        (controller.folder / "inventory.yml").write_text(yaml.safe_dump({"all": {"hosts": hosts}}))
        if via == "local":
            node.sh('chown -R "$1:" "$2"', user, controller.cwd)
        controller.env.update(ANSIBLE_ROLES_PATH=f"{controller.cwd}/targets", OUTPUT_DIR=str(controller.cwd))

        variables = f"target_hosts=testhost action_prefix= local_tmp={controller.cwd}/local remote_tmp=/tmp/remote"
        script = ["env", "--chdir=targets/connection", f"INVENTORY={controller.cwd}/inventory.yml", "./test.sh"]
        # In parallel, Ansible gives `setup` five seconds, which gVisor on a busy machine can miss.
        untimed = {"ansible_facts_parallel": False} if runtime == "runsc" else {}
        runs = [
            controller.run(*script, "-e", variables),
            controller.run("ansible-playbook", "targets/raw/runme.yml", env={"ANSIBLE_BECOME_ALLOW_SAME_USER": "1"}),
            controller.playbook([{"hosts": "testhost", "roles": ROLES, "vars": untimed}]),
        ]
        assert sum(event["status"] == "ok" for run in runs for event in run.events) > 200
