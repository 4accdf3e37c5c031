"""What other people's roles expect of a host, they find in a sandbox."""

from contextlib import closing

import pytest

from tests.support import artifacts
from tests.support.docs import write
from tests.support.node import PASSWORD, USER
from tests.support.stores import Store

INIT_SCRIPT = """#!/bin/sh
case $1 in start) touch /run/demo;; status) test -e /run/demo || exit 3;; esac
"""
ICMP = "import socket as s; s.socket(s.AF_INET, s.SOCK_{}, s.IPPROTO_ICMP)"
CORDON = {"become": True, "become_method": "cordon.linux.sandbox"}


@pytest.mark.main_case(user=USER)
def test_facts_services_and_ping(store):
    default, strict = store.start("debian"), store.start("debian", profile="strict")
    facts = {"setup": {"gather_subset": ["!all", "virtual"]}}
    run = store.controller("local").tasks(
        [
            {"name": "root", **facts},
            {"name": "nobody", **facts, **CORDON, "become_user": "4321"},
            {"name": "strict", **facts, "vars": {"cordon_sandbox": strict}},
            {"copy": {"dest": "/etc/init.d/demo", "content": INIT_SCRIPT, "mode": "755"}},
            {"name": "service", "service": {"name": "demo", "state": "started"}},
        ],
        sandbox=default,
    )
    for name in ("root", "nobody", "strict"):
        found = run[name]["ansible_facts"]
        assert (found["ansible_virtualization_type"], found["ansible_virtualization_role"]) == ("container", "guest")
    assert run["service"]["changed"]
    store.sh(default, "test -e /run/demo")

    store.sh(default, f"python3 -c '{ICMP.format('DGRAM')}'")
    install = 'cat >/usr/bin/ping; chmod 755 /usr/bin/ping; python3 -c "$SET" /usr/bin/ping; cp /usr/bin/python3 /raw'
    net_raw = "import os, sys; os.setxattr(sys.argv[1], 'security.capability', bytes([1, 0, 0, 2, 0, 32] + [0] * 14))"
    program = artifacts.debian_12s_program("ping").read_bytes()
    store.run(
        default, f'{install}; python3 -c "$SET" /raw', "-e", f"SET={net_raw}", input=program, text=False, check=True
    )
    for user in ("0", "4321"):
        assert "1 received" in store.sh(default, "ping -c1 127.0.0.1", "-u", user)
        assert "PermissionError" in store.run(default, f"/raw -c '{ICMP.format('RAW')}'", "-u", user).stderr


def test_id_count_gives_more_ids_and_keeps_the_files(node, store):
    name = store.start("debian")
    store.sh(name, "touch /kept; chown 1000 /kept")
    assert "id_count" in store.run(name, "true", "-u", "100000").stderr
    if store.user != "root":
        assert "cordon.linux.subid" in store.refused("sandbox", name=name, id_count=200000)
        return
    neighbour = store.start()
    assert store.do("sandbox", name=name, id_count=200000)["actions"] == ["reconfigured", "restarted"]
    assert store.sh(name, "useradd -m -u 199999 big; stat -c %u /home/big /kept").split() == ["199999", "1000"]
    assert not store.do("sandbox", name=name, id_count=200000)["changed"]
    own, other = (
        [range(int(row[1]), int(row[1]) + int(row[2])) for row in map(str.split, text.splitlines())]
        for text in (node.sh('cat "/proc/$1/uid_map"', store.info(each)["pid"]) for each in (name, neighbour))
    )
    assert not any(other[0][0] in each for each in own)


def test_an_ordinary_user_with_a_wide_range_has_its_ids(node):
    node.add_user("wide", subordinate_ids=False)
    node.sh("usermod --add-subuids 9000000-9199999 --add-subgids 9000000-9199999 wide")
    with closing(Store(node, "wide")) as store:
        name = store.start("debian", id_count=200000)
        assert store.sh(name, "useradd -m -u 100000 big; stat -c %u /home/big") == "100000"


@pytest.mark.main_case(user="root")
def test_a_volume_of_the_cgroups_is_to_be_left_out(store):
    for volume in ("/sys/fs/cgroup:/sys/fs/cgroup:rw", "/sys/fs/cgroup:/sys/fs/cgroup:ro"):
        assert "Leave it out" in store.refused("sandbox", name="box", image="host", profile="system", volumes=[volume])


@pytest.mark.parametrize("secret_in", ["inventory", "play"])
def test_add_host_changes_nothing_twice_and_prints_no_secret(node, secret_in):
    controller, state_dir = node.controller(user=USER), node.new_folder()
    secret = {"ansible_become_password": PASSWORD}
    write(controller, "host_vars/node.yml", secret if secret_in == "inventory" else {})

    def sandbox(name, **options):
        return {
            "cordon.linux.sandbox": {"name": name, "image": "host", "state_dir": state_dir, "add_host": True, **options}
        }

    on_node = [
        {"name": "one", **sandbox("one")},
        {"name": "loop", **sandbox("{{ item }}"), "loop": ["two"], "register": "made"},
        {"name": "stopped", **sandbox("off", state="stopped")},
    ]
    inside = [
        {"name": "inside", "command": "hostname", "changed_when": False},
        {"name": "delegated", "command": "hostname", "changed_when": False, "delegate_to": "localhost"},
    ]
    plays = [
        {
            "hosts": "nodes",
            "become": True,
            "gather_facts": False,
            "vars": secret if secret_in == "play" else {},
            "tasks": on_node,
        },
        {"hosts": "sandboxes", "gather_facts": False, "tasks": inside},
    ]
    try:
        first, second = (controller.playbook(plays, "-vvv", "--diff") for _ in range(2))
    finally:
        for name in ("one", "two"):
            node.module("sandbox", name=name, state="absent", state_dir=state_dir)
    assert (set(first.changed), second.changed) == ({"one", "loop", "stopped"}, [])
    printed = {
        task: sorted(each["result"]["stdout"] for each in second.events if each["task"] == task)
        for task in ("inside", "delegated")
    }
    assert printed["inside"] == ["one", "two"]
    assert not {"one", "two", node.name} & set(printed["delegated"])
    assert PASSWORD not in first.output + second.output
    assert "censored" not in first.output or secret_in == "play" or "[core 2.16." in first.output
    if "[core 2.19." in first.output:  # The newest release has nothing to hide.
        assert ("censored" in first.output) == (secret_in == "play")
