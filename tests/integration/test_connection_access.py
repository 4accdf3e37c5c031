"""The connection plugin: SSH settings, become on the node, and become inside."""

from contextlib import closing

import pytest

from tests.support.node import PASSWORD, USER
from tests.support.stores import Store

ACCOUNTS = """
    for name in ann ben; do useradd --create-home $name; echo "$name:$name's word" | chpasswd; done
    echo 'ann ALL=(ALL) ALL' >/etc/sudoers.d/ann
    echo 'ben ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/ben
    echo 'Defaults timestamp_timeout=0, passwd_tries=2' >/etc/sudoers.d/defaults
"""


@pytest.fixture(scope="module")
def alices(node):
    with closing(Store(node, USER)) as store:
        store.start("busybox", "box")
        yield store


@pytest.fixture(scope="module")
def roots(node):
    with closing(Store(node, "root")) as store:
        store.sh(store.start("debian", "box"), ACCOUNTS)
        yield store


def attempts(cases, task):
    return [
        {"name": name, "vars": variables, "ignore_errors": True, "ignore_unreachable": True, **task}
        for name, variables in cases.items()
    ]


def test_ssh_settings_apply_unchanged(alices):
    controller = alices.controller(ansible_ssh_args="-o ControlMaster=no -o UserKnownHostsFile=/dev/null")
    wrapper, log = controller.folder / "my ssh", controller.folder / "log"
    wrapper.write_text(f'#!/bin/sh\necho "$@" >>{log}\nexec ssh "$@"\n')
    wrapper.chmod(0o755)
    config = controller.folder / "config"
    config.write_text(f"""
        Host hidden
            HostName 127.0.0.2
            ProxyJump gate
        Host gate
            HostName 127.0.0.1
            IdentityFile {alices.node.key}
        Host *
            StrictHostKeyChecking no
            UserKnownHostsFile /dev/null
    """)
    password = {"ansible_private_key_file": "/dev/null", "ansible_password": PASSWORD}
    working = {
        "password": password,
        "sshpass": {**password, "ansible_ssh_password_mechanism": "sshpass"},
        "jump host": {"ansible_host": "hidden", "ansible_ssh_common_args": f"-F {config}"},
        "executable": {"ansible_ssh_executable": str(wrapper), "ansible_ssh_extra_args": "-o Compression=yes"},
        "forced terminal": {"ansible_ssh_extra_args": "-tt"},
    }
    failing = {"wrong password": {**password, "ansible_password": "wrong"}, "wrong port": {"ansible_port": 23}}
    run = controller.tasks(attempts({**working, **failing}, {"raw": "hostname"}), sandbox="box")
    assert {name: run[name].get("stdout", run[name]) for name in working} == dict.fromkeys(working, "box\n")
    assert "Compression=yes" in log.read_text()
    assert all(run[name]["unreachable"] for name in failing)
    assert "Connection refused" in run["wrong port"]["msg"]


def test_a_noisy_login_is_no_trouble(own_node):
    own_node.sh("usermod --shell /bin/bash alice; echo 'echo Welcome; printf X1234' >/home/alice/.bashrc")
    store = Store(own_node, USER)
    assert store.controller().tasks([{"raw": "echo hi"}], sandbox=store.start())["raw"]["stdout"] == "hi\n"


def test_a_node_python_without_memfd_create_can_receive_the_program(node):
    code = "import os, sys; del os.memfd_create, sys.argv[1:3]; exec(sys.argv.pop(1))"
    node.write("/usr/local/bin/conda-python", f"#!/bin/sh\nexec python3 -IS -c '{code}' \"$@\"\n", 0o755)
    with closing(Store(node, USER)) as store:
        controller = store.controller(cordon_node_python="conda-python", cordon_image="host")
        assert controller.tasks([{"raw": "uname -n"}], sandbox="box")["raw"]["stdout"] == "box\n"


def test_localhost_is_reached_without_ssh_and_has_its_sandboxs_python(roots):
    controller = roots.node.controller("local", "root")
    variables = f"ansible_connection=cordon.linux.sandbox cordon_sandbox=box cordon_state_dir={roots.state_dir}"
    run = controller.run(
        "ansible", "localhost", "-e", variables, "-a", "uname -n", env={"ANSIBLE_SSH_EXECUTABLE": "false"}
    )
    assert run.events[0]["result"]["stdout"] == "box"


@pytest.mark.parametrize("via", ["ssh", "local"])
def test_node_become_reaches_another_users_sandbox(roots, via):
    controller = roots.node.controller(via, USER, cordon_state_dir=roots.state_dir, cordon_node_become=True)
    inside = {"cordon_user": "ann", "ansible_become": True, "ansible_become_password": "ann's word"}
    cases = {
        "both passwords": {"cordon_node_become_password": PASSWORD, **inside},
        "usual password": {"ansible_become_password": PASSWORD},
        "su": {"cordon_node_become_password": PASSWORD, "cordon_node_become_method": "su"},
        "no password": {},
        "wrong password": {"cordon_node_become_password": "wrong"},
    }
    run = controller.tasks(attempts(cases, {"shell": "id -un; uname -n"}), sandbox="box")
    for name in ("both passwords", "usual password", "su"):
        assert run[name].get("stdout") == "root\nbox", run[name]
    assert "Missing sudo password on the node" in run["no password"]["msg"]
    assert "Incorrect sudo password on the node" in run["wrong password"]["msg"]


@pytest.mark.parametrize(("runtime", "pipelining"), [("runc", True), ("crun", False)])
def test_become_inside(roots, runtime, pipelining):
    roots.do("sandbox", name="box", runtime=runtime)
    su = {"ansible_become_method": "su", "ansible_become_user": "ben"}
    expected = {
        "root to user": ({"ansible_become_user": "ann"}, "ann 1"),
        "su from root": (su, "ben 1"),
        "runtime": ({"ansible_become_method": "cordon.linux.sandbox", "ansible_become_user": "ann"}, "ann 1"),
        "no password needed": ({"cordon_user": "ben"}, "root 0"),
        "password": ({"cordon_user": "ann", "ansible_become_password": "ann's word"}, "root 0"),
        "su with password": ({**su, "cordon_user": "ann", "ansible_become_password": "ben's word"}, "ben 0"),
        "no become": ({"cordon_user": "ann", "ansible_become": False}, "ann 1"),
    }
    refused = {
        "Missing sudo password": {"cordon_user": "ann"},
        "Incorrect sudo password": {"cordon_user": "ann", "ansible_become_password": "wrong"},
        "Missing su password": {**su, "cordon_user": "ann"},
        "no user 'zed'": {"cordon_user": "zed"},
    }
    task = {"shell": "echo $(id -un) $(grep NoNewPrivs /proc/self/status | cut -f2)", "become": True}
    cases = {**{name: variables for name, (variables, _) in expected.items()}, **refused}
    run = roots.controller(ansible_pipelining=pipelining).tasks(attempts(cases, task), sandbox="box")
    for name, (_, printed) in expected.items():
        assert run[name].get("stdout") == printed, run[name]
    for message in refused:
        assert message in run[message]["msg"]


def test_become_inside_gvisor(alices):
    name = alices.start("debian", runtime="runsc")
    alices.sh(name, ACCOUNTS)
    cases = {method: {"ansible_become_method": method} for method in ("sudo", "su", "cordon.linux.sandbox")}
    task = {"command": "id -un", "become": True, "become_user": "ann"}
    run = alices.controller().tasks(attempts(cases, task), sandbox=name)
    assert {method: run[method].get("stdout", run[method]) for method in cases} == dict.fromkeys(cases, "ann")


def test_becoming_the_name_of_the_login_on_the_node_still_switches_user(alices):
    alices.sh("box", "echo alice:x:1234:1234::/tmp:/bin/sh >>/etc/passwd")
    task = {"raw": "id -u", "become": True, "become_user": USER, "become_method": "cordon.linux.sandbox"}
    assert alices.controller().tasks([task], sandbox="box")["raw"]["stdout"] == "1234\n"


def test_the_become_plugin_runs_nothing_on_a_bare_node(node):
    folder = node.new_folder()
    task = {"raw": f"touch {folder}/ran", "become": True, "become_user": USER, "become_method": "cordon.linux.sandbox"}
    run = node.controller().tasks([task], check=False)
    assert "needs the connection cordon.linux.sandbox" in run.output
    assert not node.path(f"{folder}/ran").exists()
