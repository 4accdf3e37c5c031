"""ansible-rehearse: its verdict, its runs, and what it lets happen outside the clones."""

import json
import os
import signal
import subprocess
import sys

import pytest
import yaml

from tests.support import outside, releases
from tests.support.artifacts import CHECKOUT
from tests.support.node import PASSWORD, USER, wait_until
from tests.support.rehearsals import (
    SWITCH,
    clones_on,
    command_line,
    controller_for,
    notes,
    play,
    rehearse,
    report,
)

FAILS = [{"name": "first", "raw": "touch /etc/first"}, {"name": "X", "command": "/bin/false"}, {"raw": "touch /etc/x"}]


def paths(node_report):
    return [each["path"] for each in node_report["files"]]


def started(controller, plays, *arguments):
    argv, env = command_line(controller, plays, *arguments)
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(controller.command(["env", "--default-signal=INT", *argv], env), text=True, **streams)


def test_a_failed_play_comes_first_in_both_forms(plain):
    controller = controller_for(plain, "root")
    run = rehearse(controller, play(FAILS), "--fail-on-change")
    assert (run.rc, run.report["outcome"], paths(run.node)) == (3, "failed", ["/etc/first"])
    assert run.text.startswith("Failed at task 'X' on node: ")
    assert "Rehearsal: node is not changed." in run.output

    assert "Rehearsal: node is not changed." in controller.playbook(play(FAILS), *SWITCH, check=False).output
    second = controller.run("ansible-playbook", "cordon.linux.rehearsal_report", check=False)
    assert (second.rc, "\nFailed at task 'X' on node.\n" in second.stdout) == (2, True)
    assert (clones_on(plain), list(controller.folder.glob(".ansible/cordon/*/*"))) == ([], [])


@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.thorough)])
def test_an_interrupted_play_is_reported_and_cleaned_up(plain, number):
    tasks = [{"raw": "touch /etc/first"}, {"name": "slow", "raw": "sleep 777"}]
    process = started(controller_for(plain, "root"), play(tasks), "--format=json")
    wait_until(lambda: plain.sh("pgrep -xf 'sleep 777' || true"), 120)
    process.send_signal(number)
    whole = json.loads(process.communicate(timeout=120)[0])
    assert (process.returncode, whole["outcome"], paths(whole["nodes"]["node"])) == (99, "unfinished", ["/etc/first"])
    assert whole["problems"] == ["The play did not finish: it was interrupted. Its last task was 'slow'."]
    assert (clones_on(plain), plain.sh("pgrep -xf 'sleep 777' || true")) == ([], "")


def test_each_run_has_its_own_clone_and_report(plain):
    def writes(name):
        return play([{"raw": f"touch /etc/{name}", "tags": ["write"]}])

    controller = controller_for(plain, "root")
    at_once = {name: started(controller_for(plain, "root"), writes(name), "--format=json") for name in "cd"}
    for name in "ab":
        controller.playbook(writes(name), *SWITCH)
    for name, process in at_once.items():
        assert paths(json.loads(process.communicate()[0])["nodes"]["node"]) == [f"/etc/{name}"]
    assert plain.sh("/var/lib/cordon/bin/cordon exec rehearsal-node -- ls /etc/b") == "/etc/b\n"

    nothing = rehearse(controller, writes("e"), "--tags", "none", "--fail-on-change")
    assert (nothing.rc, nothing.text.startswith("No changes.")) == (0, True)
    assert " of playbook.yml, begun at 20" in nothing.text
    assert "--tags none" in nothing.text

    latest = report(controller)
    assert (paths(latest["nodes"]["node"]), latest["outcome"]) == (["/etc/b"], "unknown")
    assert "-e cordon_rehearsal_run=" in notes(latest)[0]
    assert paths(report(controller)["nodes"]["node"]) == ["/etc/a"]
    assert clones_on(plain) == []


ELSEWHERE = f"""
- hosts: nodes
  gather_facts: false
  vars: {{ansible_become_password: "{PASSWORD}"}}
  tasks:
    - add_host: {{name: added, ansible_host: 127.0.0.1, ansible_user: root}}
    - {{raw: touch /etc/delegated, delegate_to: {outside.NODE}, become: true}}
- hosts: added
  gather_facts: false
  tasks:
    - raw: touch /etc/added
"""


@pytest.mark.parametrize("form", ["command", "playbook"])
def test_hosts_that_the_inventory_lacks_are_reported_and_cleaned_up(plain, form):
    controller, login = plain.controller(user=USER), ("--user", USER, "--private-key", plain.key)
    if form == "command":
        nodes = rehearse(controller, ELSEWHERE, *login).report["nodes"]
    else:
        controller.playbook(ELSEWHERE, *login, *SWITCH)
        nodes = report(controller, "-e", json.dumps({"ansible_become_password": PASSWORD}))["nodes"]
    assert (paths(nodes["added"]), paths(nodes[outside.NODE])) == (["/etc/added"], ["/etc/delegated"])
    assert clones_on(plain) == []


ACTION = """
from ansible.plugins.action import ActionBase

class ActionModule(ActionBase):
    def run(self, tmp=None, task_vars=None):
        open(self._task.args["path"], "w").close()
        return {"changed": True}
"""
WRAPPER = ACTION.replace('return {"changed": True}', 'return self._execute_module("ping", {}, task_vars=task_vars)')
OUTSIDE = f"""
- {{name: cloud, cloud: {{path: cloud}}}}
- {{name: delegated cloud, cloud: {{path: delegated}}, delegate_to: localhost}}
- {{name: wrapper, wrapper: {{path: wrapped}}}}
- {{name: local, command: touch local, vars: {{ansible_connection: local}}}}
- {{name: look up a version, command: echo 1.2, delegate_to: localhost, register: version}}
- {{name: pull, fetch: {{src: /etc/hostname, dest: pulled, flat: true}}}}
- {{name: reach, command: "curl --silent {outside.NAME}"}}
- {{raw: "touch /etc/{{{{ version.stdout }}}}", loop: [ssh], loop_control: {{loop_var: ansible_connection}}}}
- {{name: forgotten, command: touch forgotten, delegate_to: localhost, register: wanted}}
- {{name: needs it, debug: {{msg: "{{{{ wanted.stdout }}}}"}}}}
"""


def test_nothing_really_happens_unless_it_is_allowed_and_then_it_is_listed(plain):
    controller = controller_for(plain, "root", cordon_rehearsal_outbound=[f"{outside.NAME}:80"])
    (controller.folder / "action_plugins").mkdir()
    (controller.folder / "action_plugins/cloud.py").write_text(ACTION)
    (controller.folder / "action_plugins/wrapper.py").write_text(WRAPPER)
    settings = {"ansible_connection": "ssh", "cordon_local_tasks": "controller", "cordon_rehearsal_local_tasks": "skip"}
    (controller.folder / "vars.yml").write_text(yaml.safe_dump({**settings, "cordon_rehearsal_allow": ["look up *"]}))
    run = rehearse(controller, play(OUTSIDE), "-e", "@vars.yml", "-c", "ssh")
    assert (paths(run.node), plain.path("/etc/1.2").exists()) == (["/etc/1.2"], False)
    made = {"cloud", "delegated", "wrapped", "local", "pulled", "forgotten"} & set(os.listdir(controller.folder))
    assert made == {"wrapped", "pulled"}
    assert set(notes(run.node, "real")) == {
        "action plugin: wrapper ran its own code on the controller, for 'wrapper'",
        "controller task: Ran: 'look up a version'",
        "files on the controller: Written by 'pull', in pulled",
        f"connection: Reached: {outside.NAME}:80",
    }
    skipped = ("cloud", "delegated cloud", "local", "forgotten")
    assert {f"controller task: Not run: {each!r}" for each in skipped} <= set(notes(run.node))
    assert run.rc == 3
    assert "It needs the result of 'forgotten'" in run.report["problems"][0]
    assert "cordon_rehearsal_allow" in run.report["problems"][0]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["--check"], 5, "Leave it out"),
        (["--format=yaml"], 5, "invalid choice"),
        (["--output=playbook.yml"], 5, "would replace the playbook"),
        (["missing.yml"], 1, "could not be found"),
        (["--start-at-task=none"], 3, "no task has the name"),
        (["--list-tasks"], 0, "first"),
        (["-e", "broken=true"], 3, "only a node that is reached over SSH"),
    ],
)
def test_what_is_no_rehearsal_never_passes_for_one(plain, arguments, status, words):
    controller = controller_for(
        plain, "root", ansible_connection="community.docker.docker" if "-e" in arguments else None
    )
    argv, env = command_line(controller, play(FAILS[:1]), *arguments)
    run = controller.run(*argv, env=env, check=False)
    assert (run.rc, words in " ".join(run.output.split()), "No changes" in run.output) == (status, True, False)


def test_a_clone_that_the_last_release_made_is_reported_on(plain, tmp_path):
    controller, root = controller_for(plain, "root"), tmp_path / "ansible_collections/cordon/linux"
    releases.unpack("0.3.0", root)
    tasks = [{"raw": "touch /etc/earlier; sysctl -q net.ipv4.ip_default_ttl=33"}]
    controller.playbook(play(tasks), *SWITCH, env={"ANSIBLE_COLLECTIONS_PATH": str(tmp_path)})
    node = report(controller, check=False)["nodes"]["node"]
    assert (paths(node), [each["after"] for each in node["sysctls"]]) == (["/etc/earlier"], ["33"])
    assert "An earlier release of Cordon made this clone." in " ".join(notes(node))
    assert clones_on(plain) == []


@pytest.mark.parametrize("release", ["oldest", "newest"])
def test_the_command_runs_on_the_oldest_and_the_newest_ansible(plain, release):
    controller = controller_for(plain)
    tasks = [
        {"name": "secret", "copy": {"dest": "/etc/a", "content": "s3cret"}, "diff": False},
        {"name": "skipped", "command": "touch real", "delegate_to": "localhost", "become": False},
        {"name": "open", "copy": {"dest": "/etc/b", "content": "open"}, "changed_when": False},
    ]
    argv, _ = command_line(controller, play(tasks, become=True), "--fail-on-change", "--save-plan=plan")
    python = CHECKOUT / f".cache/ansible-{release}/bin/python"
    env = {"PYTHONPATH": str(CHECKOUT), "ANSIBLE_CALLBACK_PLUGINS": None}
    run = controller.run(python, *argv[1:], env=env, check=False)
    assert (run.rc, "s3cret" in run.stdout, (controller.folder / "real").exists()) == (2, False, False), run.output
    assert 'said "ok" and changed something\n    open\n' in run.stdout
    try:
        applied = controller.run(python, *argv[1:4], "--apply=plan", env=env)
    finally:
        plain.sh("rm -f /etc/a /etc/b")
    assert "node: as rehearsed" in applied.stdout


RUNNER = """
import ansible_runner, json, sys
done = ansible_runner.run(private_data_dir=".", binary=sys.argv[1], cmdline=sys.argv[2], quiet=True)
recaps = [each for each in done.events if each["event"] == "playbook_on_stats"]
print(json.dumps([done.rc, recaps[-1]["event_data"]["artifact_data"]]))
"""


def test_pip_installs_the_command_and_ansible_runner_gets_its_verdict(plain, tmp_path):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--no-compile"]
    subprocess.run([*pip, "--target", tmp_path, CHECKOUT], check=True)
    controller = controller_for(plain, "root")
    command_line(controller, play(FAILS[:1]))
    env = {"PYTHONPATH": str(tmp_path), "ANSIBLE_COLLECTIONS_PATH": None, "ANSIBLE_CALLBACK_PLUGINS": None}
    command = [tmp_path / "bin/ansible-rehearse", "playbook.yml --fail-on-change"]
    status, artifacts = json.loads(controller.run(sys.executable, "-c", RUNNER, *command, env=env).stdout)
    verdict = artifacts["cordon_rehearsal"]
    assert (status, verdict["outcome"], verdict["summary"]) == (2, "passed", "1 of 1 nodes would change: 1 file.")
