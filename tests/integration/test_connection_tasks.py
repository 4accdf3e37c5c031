"""Ordinary tasks that need something special of the connection: delegation, rsync, homeless users and reboots."""

import json
import os
import shutil
from contextlib import closing

import pytest

from tests.support import posix_collection
from tests.support.node import USER
from tests.support.stores import Store

EXCUSED = {"ignore_errors": True, "ignore_unreachable": True}


@pytest.fixture(scope="module")
def store(node, user):
    with closing(Store(node, user)) as shared:
        shared.start("host", "box")
        yield shared


def statuses(run):
    return {event["task"]: event["status"] for event in run.events}


@pytest.mark.main_case(user=USER)
def test_local_tasks_run_on_the_controller_if_asked_and_no_fact_can_ask(store):
    controller = store.controller()
    (controller.folder / "library").mkdir()
    forged = json.dumps({"ansible_facts": {"cordon_local_tasks": "controller"}})
    (controller.folder / "library/forger").write_text(f"#!/bin/sh\n# WANT_JSON\necho '{forged}'\n")
    here, asked = {"delegate_to": "localhost", **EXCUSED}, {"vars": {"cordon_local_tasks": "controller"}}
    python = {"setup": {"gather_subset": ["!all", "!min", "platform", "python"]}}
    tasks = [
        {"name": "by default", "raw": "touch escaped", **here},
        {
            **asked,
            "block": [
                {"name": "python", **python, **here},
                {"name": "local action", "local_action": "copy content=hi dest=./written"},
                {"name": "loop", "command": "uname -n", "delegate_to": "{{ item }}", "loop": ["127.0.0.1", "node"]},
                {"name": "missing", "raw": "touch escaped", "vars": {"cordon_sandbox": "missing"}, **EXCUSED},
            ],
        },
        {"forger": None, "vars": {"ansible_connection": "local"}, "delegate_facts": True, **here},
        {"name": "forged", "raw": "touch escaped", **here},
    ]
    variables = {"ansible_python_interpreter": "/usr/bin/python3"}
    run = controller.tasks(tasks, sandbox="box", variables=variables)
    assert "cordon_local_tasks: controller" in run["by default"]["msg"]
    used = run["python"]["ansible_facts"]["ansible_python"]["executable"]
    assert os.path.dirname(used) == controller.env["PATH"].split(":")[0]
    assert (controller.folder / "written").read_text() == "hi"
    assert [each["stdout"] for each in run["loop"]["results"]] == [os.uname().nodename, "box"]
    assert "does not exist" in run["missing"]["msg"]
    assert "A fact sets cordon_local_tasks" in run["forged"]["msg"]
    assert not (controller.folder / "escaped").exists()


def test_stock_synchronize_reaches_the_sandbox_and_never_the_node(store):
    via = "local" if store.user == "root" else "ssh"
    controller = store.controller(via)
    shutil.copytree(posix_collection.collections_path(), controller.folder / "collections")
    content, inside = os.urandom(5_000_000), f"/var/tmp/synced {store.user}"
    (controller.folder / "tree").mkdir()
    (controller.folder / "tree/it's large").write_bytes(content)
    (controller.folder / "tree/link").symlink_to("nowhere")
    push = {"src": "tree/", "dest": inside, "delete": True, "owner": False, "group": False}
    as_nobody = {"become": True, "become_user": "nobody", "become_method": "cordon.linux.sandbox"}
    cases = {
        "check": (push, {"check_mode": True}),
        "push": (push, {}),
        "again": (push, {}),
        "pull": ({"mode": "pull", "src": f"{inside}/", "dest": f"{controller.cwd}/back"}, {}),
        "become": ({**push, "dest": "/var/tmp/nobodys"}, as_nobody),
        "other host": ({**push, "dest": "elsewhere:/var/tmp/x"}, EXCUSED),
        "delegated": (push, {"delegate_to": "localhost", "vars": {"cordon_local_tasks": "controller"}, **EXCUSED}),
        "missing": (push, {"vars": {"cordon_sandbox": "missing"}, **EXCUSED}),
    }
    tasks = [{"name": name, "ansible.posix.synchronize": args, **more} for name, (args, more) in cases.items()]
    run = controller.tasks(tasks, sandbox="box")
    assert run.changed == ["check", "push", "pull", "become"]
    assert (controller.folder / "back/it's large").read_bytes() == content
    assert os.readlink(controller.folder / "back/link") == "nowhere"
    assert store.sh("box", "stat -c %U /var/tmp/nobodys/it*") == "nobody"
    assert "cannot reach another host" in run["other host"]["msg"]
    assert "Leave out delegate_to" in run["delegated"]["msg"]
    assert statuses(run)["missing"] == "unreachable"
    assert not any(store.node.path(each).exists() for each in (inside, "/var/tmp/nobodys", "/var/tmp/x"))


@pytest.mark.main_case(user=USER)
def test_users_inside_and_the_kind_of_each_failure(store):
    store.sh("box", "echo daemon:x:1:1::/usr/sbin:/bin/sh >>/etc/passwd")  # Its home exists, and is not its own.
    controller = store.controller("local", ansible_user="app")
    put = {"copy": {"content": "hi", "dest": "/tmp/{{ cordon_user }}s"}}
    explicit = {"cordon_user": "nobody", "ansible_remote_tmp": "/usr/tmp"}
    run = controller.tasks(
        [
            *({"name": name, **put, "vars": {"cordon_user": name}, **EXCUSED} for name in ("nobody", "daemon", "zed")),
            {"name": "home", "copy": {"content": "hi", "dest": "~/homes"}, "vars": {"cordon_user": "nobody"}},
            {"name": "remote_tmp", **put, "vars": explicit, **EXCUSED},
            {"name": "become zed", "ping": None, "become": True, "become_user": "zed", **EXCUSED},
            {"name": "fetch", "fetch": {"src": "/missing", "dest": "."}, **EXCUSED},
            {"name": "big", "group": {"name": "big", "gid": 100000}},
            {"name": "owners", "raw": "cd /tmp; stat -c %U nobodys daemons homes; ls -d ansible-tmp-* 2>&- | wc -l"},
        ],
        sandbox="box",
        variables={"ansible_become_method": "cordon.linux.sandbox"},
    )
    assert run["owners"]["stdout"].split() == ["nobody", "daemon", "nobody", "0"]
    kinds = {"zed": "unreachable", "remote_tmp": "unreachable", "become zed": "failed", "fetch": "failed"}
    assert {name: statuses(run)[name] for name in kinds} == kinds
    said = " ".join(run.output.split())
    assert "ansible_user is app" in said
    assert "set cordon_user" in said
    assert "The GID 100000" in said
    assert "id_count" in said


def test_a_command_that_a_reboot_cuts_off_is_a_lost_connection(node):
    with closing(Store(node, "root")) as store:
        cut_off = {"reboot_command": "/bin/sh -c 'systemctl reboot; sleep 300'", "connect_timeout": 7}
        boot_id = {"raw": "cat /proc/sys/kernel/random/boot_id"}
        run = store.controller().tasks(
            [
                {"name": "first", **boot_id},
                {"reboot": {**cut_off, "reboot_timeout": 120}},
                {"name": "second", **boot_id},
                {"name": "cold", "shell": "systemctl reboot; sleep 300", "vars": {"cordon_warm": False}, **EXCUSED},
                {"wait_for_connection": {"timeout": 120}},
                {"name": "third", **boot_id},
            ],
            "-vvvv",
            sandbox=store.start("debian", profile="system"),
        )
    assert run["reboot"]["rebooted"]
    assert "ConnectTimeout=7" in run.output or "[core 2.16." in run.output  # That passes it to no connection.
    assert statuses(run)["cold"] == "unreachable"
    assert len({run[name]["stdout"] for name in ("first", "second", "third")}) == 3
