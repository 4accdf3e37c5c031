"""--save-plan and --apply, on real nodes."""

import hashlib
import json
import shutil

import pytest

from plugins.plugin_utils._rehearsal import plan
from tests.support.docs import write
from tests.support.node import PASSWORD, USER
from tests.support.rehearsals import command_line, play, rehearse

ROLE = """
- {name: account, user: {name: shop, create_home: false}}
- {name: settings, template: {src: shop.j2, dest: /etc/shop.conf, mode: "0600", backup: true}, notify: restart}
- {name: pin, copy: {dest: /etc/shop.pin, content: "{{ pin }}"}, no_log: true}
- {name: key, command: ssh-keygen -q -t ed25519 -N "" -f /etc/shop_key, args: {creates: /etc/shop_key}}
- {name: stamp, shell: date --iso-8601=ns >/etc/shop.stamp; cat /srv/source >/etc/shop.copy}
- {name: applied, lineinfile: {path: /srv/kept, line: kept}}
- {name: on the controller, command: touch real, delegate_to: localhost, become: false}
"""
RESET = "userdel shop; rm -rf /etc/shop*; echo old >/etc/shop.conf; echo same >/srv/source; echo kept >/srv/kept"
PLAYS = [{"hosts": "nodes", "gather_facts": False, "become": True, "serial": [1, 2], "roles": ["shop"]}]
PLAYS[0]["vars"] = {"ansible_become_password": PASSWORD}
PIN = ("-e", "pin=4711")


@pytest.fixture(scope="module")
def saved(trio):
    """The folder in which a plan was saved."""
    for node in trio.nodes:
        node.run(["sh", "-c", RESET])
    controller = trio.controller(USER)
    write(controller, "roles/shop/tasks/main.yml", ROLE)
    write(controller, "roles/shop/templates/shop.j2", "name={{ inventory_hostname }}\n")
    write(controller, "roles/shop/handlers/main.yml", "- {name: restart, service: {name: cron, state: restarted}}")
    run = rehearse(controller, PLAYS, *PIN, "--save-plan=release.plan", "--show-diff=/etc/shop.conf")
    assert (run.rc, "+name=node1" in run.text) == (0, True), run.output
    return controller.folder


@pytest.fixture
def checkout(trio, saved):
    """A controller in another folder, with a copy of the same files. The nodes are as they were rehearsed."""
    for node in trio.nodes:
        node.run(["sh", "-c", RESET])
    controller = trio.controller(USER)
    shutil.copytree(saved / "roles", controller.folder / "roles")
    shutil.copy(saved / "release.plan", controller.folder)
    return controller


def apply(controller, *arguments, plays=PLAYS):
    argv, env = command_line(controller, plays, "--apply=release.plan", *(arguments or PIN))
    return controller.run(*argv, env=env, check=False)


def applied(trio):
    return [node.path("/etc/shop.pin").exists() for node in trio.nodes]


def test_a_plan_holds_no_secret_nor_its_digest(saved):
    text = (saved / "release.plan").read_text()
    for secret in ("4711", "name=node1\n", "pin=4711", PASSWORD):
        assert f'"{secret}' not in text.replace('"+', '"')
        assert hashlib.sha256(secret.encode()).hexdigest()[:16] not in text
    assert "name=node1" not in text
    assert not (saved / "real").exists()


def test_a_plan_is_applied_from_another_folder_and_confirmed(trio, checkout):
    trio.nodes[0].sh("echo elsewhere >/etc/unrelated")
    write(checkout, "README.md", "This is no input.")
    run = apply(checkout)
    assert (run.rc, applied(trio), (checkout.folder / "real").exists()) == (0, [True] * 3, True), run.output
    assert run.stdout.startswith("This is a real run.")
    for words in ("node3: as rehearsed", "/etc/shop_key differs only in times or generated keys", "Not looked at: "):
        assert words in run.stdout
    again = apply(checkout)
    assert (again.rc, again.events, again.stdout.count("already as the plan would leave it")) == (7, [], 3)


def test_a_stale_node_and_an_edited_play_are_refused_by_name(trio, checkout):
    trio.nodes[1].sh("echo edited >/etc/shop.conf")
    trio.nodes[2].sh("useradd shop")
    write(checkout, "roles/shop/templates/shop.j2", "edited")
    write(checkout, "roles/shop/defaults/main.yml", "{}")
    write(checkout, "group_vars/all.yml", "{}")
    run = apply(checkout, "-e", "pin=4712")
    assert (run.rc, run.events, applied(trio)) == (7, [], [False] * 3)
    for words in (
        "/etc/shop.conf: other content",
        "user shop (accounts): its state is there, not absent",
        "the file roles/shop/templates/shop.j2 differs",
        "the file roles/shop/defaults/main.yml is new",
        "the file group_vars/all.yml is new",
        "--extra-vars differs",
    ):
        assert words in run.stdout
    assert "\nnode1" not in run.stdout


def test_a_real_run_that_differs_stops_after_its_batch(trio, checkout):
    trio.nodes[0].sh("echo other >/srv/source; echo lost >/srv/kept")
    run = apply(checkout)
    assert (run.rc, applied(trio)) == (8, [True, False, False]), run.output
    for words in (
        "node1: differs from the plan",
        "/etc/shop.copy: other content",
        "the task 'shop : applied' changed something, and did not in the rehearsal",
        "node2: as it was before",
        "rehearse again with --limit node1,node2,node3",
    ):
        assert words in run.stdout


@pytest.mark.thorough
def test_the_user_can_name_what_varies(trio, checkout):
    trio.nodes[0].sh("echo other >/srv/source")
    assert apply(checkout, *PIN, "--varying-path=/etc/*.copy").rc == 0


@pytest.mark.thorough
def test_an_apply_that_fails_says_which_nodes_are_done(trio, checkout):
    trio.nodes[2].sh("rm /srv/source")
    run = apply(checkout)
    assert (run.rc, "node2: as rehearsed" in run.stdout, "with --limit node3 " in run.stdout) == (3, True, True)


@pytest.mark.parametrize(
    ("edit", "arguments", "words"),
    [
        (lambda text: text[:-100], PIN, "is damaged"),
        (lambda text: text.replace("0600", "0644"), PIN, "has changed since it was saved"),
        (lambda text: json.dumps({**json.loads(text), "cordon_plan": 2}), PIN, "A later release"),
        (lambda text: "\ufeff" + text.replace("\n", "\r\n"), ("--limit=node1",), "The plan is for node1, node2, node3"),
    ],
    ids=["cut", "edited", "later", "other hosts"],
)
def test_a_plan_that_cannot_be_trusted_is_refused(trio, checkout, edit, arguments, words):
    path = checkout.folder / "release.plan"
    path.write_text(edit(path.read_text()))
    run = apply(checkout, *arguments)
    assert (run.rc, words in run.stdout, run.events) == (7, True, [])


def test_no_task_runs_if_the_check_itself_breaks(trio, checkout):
    whole = json.loads((checkout.folder / "release.plan").read_text())
    del whole["plan"]["files"]
    plan.save(whole["plan"], str(checkout.folder / "release.plan"))
    run = apply(checkout)
    assert (run.rc, "could not be checked" in run.output, run.events, applied(trio)) == (1, True, [], [False] * 3)


def test_a_rehearsal_that_failed_saves_no_plan(trio):
    controller = trio.controller()
    (controller.folder / "release.plan").write_text("an earlier one")
    run = rehearse(controller, play([{"raw": "false"}], hosts="node1"), "--save-plan=release.plan")
    assert (run.rc, "No plan was saved" in run.output) == (3, True)
    assert (controller.folder / "release.plan").read_text() == "an earlier one"
