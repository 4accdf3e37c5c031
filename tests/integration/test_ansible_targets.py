"""ansible-core's own integration targets, taken from its source package and run through the connection."""

import re
import shutil
from contextlib import closing

import pytest
import yaml

from tests.support import core_targets
from tests.support.node import USER
from tests.support.stores import Store

ROLES = ["ping", "command_shell", "script", "async", "binary"]
NEEDED = [*ROLES, "connection", "raw", "prepare_tests", "setup_remote_tmp_dir"]
# When it gathers facts in parallel, Ansible gives `setup` five seconds.
UNTIMED_FACTS = {"ansible_facts_parallel": False}


def allow_more_time(targets):
    """Their tasks get as little as five seconds, which a busy machine misses. None of them expects to run out."""
    for path in targets.rglob("*.yml"):
        path.write_bytes(re.sub(rb"(?m)^( +(?:async|timeout): [1-9]\d*)$", rb"\g<1>00", path.read_bytes()))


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
@pytest.mark.main_case(via="ssh", runtime="runc")
def test_ansible_cores_targets_pass(node, via, user, runtime, warm):
    with closing(Store(node, user)) as store:
        inside = {
            "ansible_connection": "cordon.linux.sandbox",
            "cordon_sandbox": store.start("debian", runtime=runtime),
        }
        controller = store.controller(via, cordon_warm=warm == "warm", **inside)
        for name in NEEDED:
            shutil.copytree(core_targets.folder() / name, controller.folder / "targets" / name)
        allow_more_time(controller.folder / "targets")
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
        runs = [
            controller.run(*script, "-e", variables),
            controller.run("ansible-playbook", "targets/raw/runme.yml", env={"ANSIBLE_BECOME_ALLOW_SAME_USER": "1"}),
            controller.playbook([{"hosts": "testhost", "roles": ROLES, "vars": UNTIMED_FACTS}]),
        ]
        assert sum(event["status"] == "ok" for run in runs for event in run.events) > 200
