"""The session that a run keeps with a node: what it saves, who can use it, and when it ends."""

import json
import os
import socket
import subprocess
from contextlib import closing

import pytest
import yaml

from plugins.module_utils._relay import frames
from tests.support.node import PASSWORD, USER, wait_until
from tests.support.stores import Store, processes

EXCUSED = {"ignore_errors": True, "ignore_unreachable": True}
ON_NODE = {"vars": {"ansible_connection": "ssh"}}
WARM = "tr '\\0' ' ' </proc/$PPID/cmdline | grep -c cordon-warm-pytho[n]"


@pytest.fixture(scope="module")
def store(node):
    with closing(Store(node, USER)) as shared:
        yield shared


def relays(store):
    return [pid for pid, args in processes(store.node).items() if "_relay" in args and store.state_dir in args]


def holders(controller):
    listing = subprocess.check_output(["ps", "-e", "-ww", "-o", "args="], text=True)
    return [line for line in listing.splitlines() if "holder.py" in line and str(controller.folder) in line]


def kinds_of_frames(path):
    with open(os.devnull, "wb") as null:
        channel = frames.Channel(null.fileno(), null.fileno())
        channel.incoming += path.read_bytes().partition(frames.GREETING)[2]
        return [kind for kind, _ in iter(channel.take, None)]


def test_a_module_is_one_round_trip_and_a_copy_two_with_no_shell_and_nothing_sent_twice(store):
    name = store.start("debian")
    controller = store.controller(ansible_ssh_executable="./tapped")
    (controller.folder / "tapped").write_text('#!/bin/sh\ntee -a sent | ssh "$@" | tee -a received\n')
    (controller.folder / "tapped").chmod(0o755)
    copies = [{"copy": {"content": f"secret {number}", "dest": f"/{number}"}} for number in range(6)]
    no_programs = {"command": "rm /bin/mkdir /bin/chmod /bin/cat /bin/rm"}
    controller.tasks([copies[0], no_programs, *copies[1:]], sandbox=name)
    wait_until(lambda: not relays(store))
    assert store.sh(name, "head /5; ls /root/.ansible/tmp") == "secret 5"
    answers = [each for each in kinds_of_frames(controller.folder / "received") if each in (frames.EXIT, frames.READY)]
    assert len(answers) == 2 + 1 + 2 * len(copies)  # The first copy also asks for the home, and waits for its folder.
    payloads = len(answers) - 2
    assert (controller.folder / "sent").stat().st_size < 200_000 + 5_000 * payloads


def test_a_command_that_was_sent_ahead_and_fails_stops_its_task(store):
    name = store.start("host", tmpfs=["/small:size=64k"])
    small = {"vars": {"ansible_remote_tmp": "/small/tmp"}, **EXCUSED}
    run = store.controller().tasks(
        [
            {"name": "full", "copy": {"content": "x" * 200_000, "dest": "/full"}, **small},
            {"copy": {"content": "", "dest": "/fine"}, **small},
            {"raw": "rmdir /small/tmp && touch /small/tmp"},
            {"name": "no folder", "copy": {"content": "", "dest": "/blocked"}, **small},
            {"name": "written", "raw": "ls /full /fine /blocked 2>&-; true"},
        ],
        sandbox=name,
    )
    assert "No space left on device" in run["full"]["msg"]
    assert "unreachable" not in run["full"]
    assert run["no folder"]["unreachable"]
    assert "temporary directory" in run["no folder"]["msg"]
    assert run["written"]["stdout"] == "/fine\n"


def test_a_session_serves_only_its_own_settings_and_is_replaced_when_reset_or_lost(store):
    name = store.start("host")
    password = {"ansible_private_key_file": "/dev/null", "ansible_ssh_args": "-o UserKnownHostsFile=/dev/null"}
    controller = store.controller(**password, ansible_password=PASSWORD)
    find = f"pgrep -f '_rela[y].*{store.state_dir}'"
    where = {"state_dir": store.state_dir}
    identity = {"shell": "id -un; cat ~/file", "become": True, "become_method": "cordon.linux.sandbox"}
    run = controller.tasks(
        [
            {"ping": None},
            {"name": "first", "raw": find, **ON_NODE},
            {"name": "wrong password", "ping": None, "vars": {"ansible_password": "wrong"}, **EXCUSED},
            {"name": "other store", "ping": None, "vars": {"cordon_state_dir": "~/other"}, **EXCUSED},
            {"name": "no sudo password", "ping": None, "vars": {"cordon_node_become": True}, **EXCUSED},
            {"copy": {"content": "root's", "dest": "~/file"}},
            {"cordon.linux.sandbox": {"name": name, "image": "host", "user": "1234", **where}, **ON_NODE},
            {"name": "new home", "copy": {"content": "", "dest": "~/file"}},
            {"name": "new user", **identity},
            {"name": "same", "raw": find, **ON_NODE},
            {"raw": f"kill -9 $({find}); sleep 1", **ON_NODE},
            {"name": "after loss", "ping": None},
            {"name": "second", "raw": find, **ON_NODE},
            {"meta": "reset_connection"},
            {"name": "unkept", "ping": None, "vars": {"cordon_reuse_session": False}},
            {"name": "none", "raw": f'timeout 30 sh -c "while {find}; do sleep 0.1; done"', **ON_NODE},
        ],
        sandbox=name,
    )
    assert run["wrong password"]["unreachable"]
    assert "does not exist" in run["other store"]["msg"]
    assert "Missing sudo password on the node" in run["no sudo password"]["msg"]
    assert run["new home"]["dest"] == "/tmp/file"
    assert run["new user"]["stdout_lines"] == ["root", "root's"]
    assert len(run["first"]["stdout_lines"]) == 1
    assert run["first"]["stdout"] == run["same"]["stdout"] != run["second"]["stdout"]
    wait_until(lambda: not holders(controller))


def removing_the_store(node, script):
    """The results of two tasks that follow a script, in which $relay is the relay and `remove` removes the store."""
    with closing(Store(node, USER)) as own:
        own.start("host", "box")
        definitions = f"""
            relay=$(pgrep -f '_rela[y].*{own.state_dir}')
            remove() {{ {own.program} rm --force box && rm -rf {own.state_dir}/*; }}
        """
        after = [{"name": name, "command": "uname -n", **EXCUSED} for name in ("next", "last")]
        tasks = [{"ping": None}, {"raw": definitions + script, **ON_NODE}, *after]
        run = own.controller(cordon_image="host").tasks(tasks, sandbox="box")
    return run["next"], run["last"]


def test_a_store_that_is_removed_during_a_run_is_made_again(node):
    # The sandbox's end wakes the relay, which has told the controller by the time that it sleeps again.
    results = removing_the_store(node, 'remove; until [ "$(ps -o state= -p $relay)" = S ]; do sleep 0.05; done')
    assert [each.get("stdout", each) for each in results] == ["box", "box"]


def test_a_task_that_overtakes_the_news_of_a_removed_store_says_so(node):
    late = "trap '' HUP; kill -STOP $relay; remove; (sleep 3; kill -CONT $relay) >/dev/null 2>&1 &"
    overtaking, last = removing_the_store(node, late)
    # On a machine that is slow enough, the news still comes first.
    assert overtaking.get("stdout") == "box" or "was removed as the task began" in overtaking["msg"]
    assert last["stdout"] == "box"


def test_no_other_program_gets_a_session_and_a_killed_run_leaves_none(store):
    inside = {"ansible_connection": "cordon.linux.sandbox", "cordon_sandbox": store.start()}
    controller = store.controller(**inside)
    wait = "{{ lookup('pipe', 'touch waiting; while [ -e waiting ]; do sleep 0.1; done') }}"
    play = {"hosts": "nodes", "gather_facts": False, "tasks": [{"raw": "true"}, {"debug": {"msg": wait}}]}
    (controller.folder / "playbook.yml").write_text(yaml.safe_dump([play]))
    quiet = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
    with subprocess.Popen(controller.command(["ansible-playbook", "playbook.yml"]), **quiet) as ansible:
        try:
            wait_until((controller.folder / "waiting").exists, timeout=120)
            (path,) = controller.folder.glob(".ansible/tmp/*/cordon-holder.sock")
            assert [each.stat().st_mode & 0o077 for each in (path, path.parent)] == [0, 0]
            folder = os.open(path.parent, os.O_PATH)
            with socket.socket(socket.AF_UNIX) as stranger, pytest.raises(ConnectionError):  # noqa: PT012
                stranger.connect(f"/proc/self/fd/{folder}/{path.name}")
                stranger.sendall(json.dumps({"action": "reset", "node": store.node.address}).encode())
                stranger.shutdown(socket.SHUT_WR)
                stranger.recv(1)
            os.close(folder)
            assert (len(relays(store)), len(holders(controller))) == (1, 1)
            ansible.kill()
            wait_until(lambda: not relays(store) and not holders(controller))
        finally:
            ansible.kill()
            (controller.folder / "waiting").unlink(missing_ok=True)


def test_sudo_is_warm_and_still_decides_on_every_task(store):
    name = store.start("debian")
    rules = "Defaults timestamp_timeout=0, logfile=/sudo.log, loglinelen=0\\nann ALL=(ALL) ALL\\n"
    store.sh(name, f"useradd -m ann; echo ann:sesame | chpasswd; printf '{rules}' >/etc/sudoers.d/ann")
    look = {"shell": f"echo $(id -un) $({WARM}) $ADDED; ps -o ppid= -p $PPID", "become": True, **EXCUSED}
    portrait = {"shell": "id; umask; ulimit -a; env | sed 's/SUCCESS-[a-z]*//' | sort", "become": True}
    portrait["environment"] = {"OWN": "it's"}

    def rule(text):
        return {"raw": f"echo '{text}' >/etc/sudoers.d/more", "vars": {"cordon_user": "root"}}

    pipes = "for pid in $(pgrep -f 'cordon-warm-pytho[n]'); do readlink /proc/$pid/fd/0; done | wc -l"
    run = store.controller(cordon_user="ann", ansible_become_password="sesame").tasks(
        [
            {"name": "first", **look},
            {"name": "second", **look},
            {"name": "within reach", "raw": f"{pipes}; pgrep -fc 'cordon-warm-pytho[n]'"},
            {"name": "warm", **portrait},
            {"name": "cold", **portrait, "vars": {"cordon_warm": False}},
            {"name": "wrong", **look, "vars": {"ansible_become_password": "wrong"}},
            rule("ann ALL=(ALL) !/bin/sh *python3"),
            {"name": "refused", **look},
            rule("Defaults env_file=/added"),
            {"raw": "echo ADDED=new >/added", "vars": {"cordon_user": "root"}},
            {"name": "new environment", **look},
            rule("ann ALL=(ALL) !/bin/sh *cordon-warm-python"),
            {"name": "only modules", **look, "become_user": "daemon"},
        ],
        sandbox=name,
    )
    assert run["first"]["stdout_lines"][0] == "root 1"
    assert run["second"]["stdout"] == run["first"]["stdout"]
    readable, running = map(int, run["within reach"]["stdout"].split())
    assert (readable, running > 0) == (0, True)
    assert run["warm"]["stdout"] == run["cold"]["stdout"]
    assert "Incorrect sudo password" in run["wrong"]["msg"]
    assert "not allowed to execute" in run["refused"]["module_stderr"]
    assert run["new environment"]["stdout_lines"][0] == "root 1 new"
    assert run["only modules"]["stdout_lines"][0] == "daemon 0"
    assert int(store.sh(name, 'grep -c "ann : PWD.*python3\'*$" /sudo.log')) >= 6


def test_a_user_whose_tasks_ran_warm_can_be_removed(store):
    ways = {
        "ann": {"become": True, "become_user": "ann"},
        "bob": {"become": True, "become_user": "bob", "become_method": "cordon.linux.sandbox"},
        "cy": {"vars": {"cordon_user": "cy"}},
    }
    name = store.start("debian")
    store.sh(name, f"for each in {' '.join(ways)}; do useradd -m $each; done")
    tasks = []
    for user, way in ways.items():
        tasks += [{"name": user, "shell": f"echo $(id -un) $({WARM})", **way}, {"user": f"name={user} state=absent"}]
    run = store.controller().tasks(tasks, sandbox=name)
    assert [run[user]["stdout"] for user in ways] == [f"{user} 1" for user in ways]
    assert store.sh(name, "ls /home; grep -c /home /etc/passwd || true").split() == [*ways, "0"]
