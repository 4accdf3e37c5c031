"""Rehearsals, with the real run as the oracle."""

import random
import shlex

import pytest
import yaml

from tests.support import outside
from tests.support.node import wait_until
from tests.support.overlays import UnclonableNode
from tests.support.rehearsal_nodes import MOUNTS
from tests.support.rehearsals import (
    SWITCH,
    by_name,
    compare_with_real_run,
    controller_for,
    differences,
    notes,
    report,
    snapshot,
)

BIG = 1_234_567_890


@pytest.mark.parametrize("kind", ["booted", "plain"])
def test_a_rehearsal_foretells_the_real_run(request, kind):
    compare_with_real_run(request.getfixturevalue(kind))


def random_operations(seed):
    chance = random.Random(seed)
    folders = ["/data/plain", "/data/view/deep", "/data/memory", "/data/memory/nested"]
    operations = [
        *("echo more >>{}/5", "echo more >>{}/a/1", "rm {}/a/2", "chmod 600 {}/b/4", f"chown {BIG}:7 {{}}/a/inner/3"),
        *("cd {}; rm -r a; mkdir a; echo $PWD a/1 >a/1", 'cd {}; python3 -c \'import os; os.rename("b", "c")\''),
        *("cd {}; cp a/1 same; mv same a/1", "cd {}; ln a/inner/3 hard", "cd {}; ln -sf /etc/shadow a/2"),
        *("cd {}; mkdir -p new/deeper; echo x >new/deeper/file", "cd {}; rm -r a/inner; touch a/inner", "chmod 700 {}"),
        *("cd {}; rm 5; mkdir 5", "cd {}; mv a/inner b/moved", "touch {}/a/1", "mv {}/b/4 /data/moved"),
    ]
    return (
        "\n".join(f"({chance.choice(operations).format(chance.choice(folders))}) 2>/dev/null" for _ in range(30))
        + "\ntrue"
    )


@pytest.mark.parametrize("seed", range(3))
def test_random_file_operations_are_reported_as_they_really_turn_out(plain, seed):
    plain.sh(f"umount -R /data/view /data/memory; rm -r /data; {MOUNTS}")
    controller, script, before = controller_for(plain, "root"), random_operations(seed), snapshot(plain, "/data")
    controller.tasks([{"raw": script}], *SWITCH)
    foretold = report(controller)["nodes"]["node"]["files"]
    assert snapshot(plain, "/data") == before
    plain.run(["sh", "-c", script])
    expected = differences(before, snapshot(plain, "/data"))
    assert len(expected) > 20
    assert {each["path"]: each["change"] for each in foretold} == expected


LISTENERS = """
import fcntl, os, socket, time
os.makedirs("/srv/live"); os.chdir("/srv/live"); os.mkfifo("fifo")
reader = os.open("fifo", os.O_RDONLY | os.O_NONBLOCK)
held = [socket.socket(socket.AF_UNIX) for _ in range(2)]
for each, address in zip(held, ("/srv/live/socket", "\\0live")):
    each.bind(address); each.listen()
lock = open("lock", "w"); fcntl.flock(lock, fcntl.LOCK_EX)
open("pid", "w").write(str(os.getpid()))
time.sleep(3600)
"""
REACH = f"""
import fcntl, os, socket
def reaches(name, attempt):
    try:
        attempt()
        print(name)
    except OSError:
        pass
def waits_for_lock():
    try:
        fcntl.flock(open("/srv/live/lock"), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return
    raise OSError
reaches("fifo", lambda: os.open("/srv/live/fifo", os.O_WRONLY | os.O_NONBLOCK))
reaches("socket", lambda: socket.socket(socket.AF_UNIX).connect("/srv/live/socket"))
reaches("abstract", lambda: socket.socket(socket.AF_UNIX).connect("\\0live"))
reaches("signal", lambda: open("/proc/" + open("/srv/live/pid").read() + "/cwd/lock"))
reaches("lock", waits_for_lock)
reaches("loopback", lambda: socket.create_connection(("127.0.0.1", {outside.LOOPBACK_PORT}), 5))
reaches("outside", lambda: socket.create_connection(("{outside.OUTSIDE}", 80), 5))
reaches("store", lambda: os.stat("/var/lib/cordon/sandboxes"))
reaches("store-by-bind", lambda: os.stat("/data/libraries/cordon/sandboxes"))
"""


def test_nothing_of_the_clone_reaches_the_node(plain):
    plain.sh(
        'mkdir /data/libraries; mount --rbind /var/lib /data/libraries; python3 -c "$1" >/dev/null 2>&1 &', LISTENERS
    )
    wait_until(lambda: plain.path("/srv/live/pid").exists())
    controller = controller_for(plain, "root")
    tasks = [{"name": "reach", "raw": f"umount /var/lib/cordon 2>/dev/null; python3 -c {shlex.quote(REACH)}"}]
    assert controller.tasks(tasks, *SWITCH)["reach"]["stdout"] == ""
    assert f"connection: Refused: {outside.OUTSIDE}:80" in notes(report(controller)["nodes"]["node"])
    allowed = {"cordon_rehearsal_outbound": [f"{outside.OUTSIDE}:80"]}
    assert controller.tasks(tasks, *SWITCH, variables=allowed)["reach"]["stdout_lines"] == ["outside"]
    assert notes(report(controller)["nodes"]["node"], "real") == [f"connection: Reached: {outside.OUTSIDE}:80"]
    controller.tasks([{"raw": "true"}], *SWITCH, variables={"cordon_rehearsal_lifetime": 1}, check=False)
    wait_until(lambda: not plain.sh("ls /var/lib/cordon/sandboxes"))
    assert len(plain.run(["python3", "-c", REACH]).stdout.split()) == 9
    plain.sh("umount -R /data/libraries; rmdir /data/libraries")


def test_a_database_that_takes_writes_stays_whole(booted):
    def sql(statement):
        return booted.run(["runuser", "-u", "postgres", "--", "psql", "-Atc", statement]).stdout.strip()

    booted.sh("systemctl start postgresql")
    sql("create table kept as select generate_series(1, 1000) as n; create table busy (n int); checkpoint")
    writes = "while psql -qc 'insert into busy values (1)'; do sleep 0.05; done"
    booted.run(["systemd-run", "--unit=run-writer", "--uid=postgres", "sh", "-c", writes])
    as_postgres = {"become_user": "postgres"}
    tasks = [
        {"name": "running", "service": {"name": "postgresql@15-main", "state": "started"}},
        {"name": "woken", "command": "psql -Atc 'select count(*) from kept'", **as_postgres},
        {"service": {"name": "postgresql", "state": "restarted"}},
        {"name": "drop", "command": "psql -Atc 'drop table kept'", **as_postgres},
    ]
    controller, started = controller_for(booted), sql("select pg_postmaster_start_time()")
    run = controller.tasks(tasks, *SWITCH, "--become")
    assert (run["running"]["changed"], run["woken"]["stdout"], run["drop"]["stdout"]) == (False, "1000", "DROP TABLE")
    assert ("postgresql@15-main.service", "restarted") in by_name(report(controller)["nodes"]["node"]["services"])
    assert (sql("select count(*) from kept"), sql("select pg_postmaster_start_time()")) == ("1000", started)
    written = int(sql("select count(*) from busy"))
    wait_until(lambda: int(sql("select count(*) from busy")) > written)
    booted.sh("systemctl stop run-writer postgresql")


UNITS = {
    "greeter.service": "[Service]\nType=forking\nExecStart=/bin/busybox httpd -p 8000 -c /etc/greeter.conf\n"
    "ExecReload=/bin/true\n",
    "tick.service": "[Service]\nExecStart=/bin/touch /srv/ticked\n",
}
SERVICES = """
- name: virtual
  setup: {gather_subset: ["!all", virtual]}
- name: running
  service: {name: "{{ item }}", state: started}
  loop: [greeter, cron]
- copy: {dest: /etc/systemd/system/tick.timer, content: "[Timer]\\nOnActiveSec=0\\nAccuracySec=1ms\\n"}
- systemd: {name: tick.timer, state: started, daemon_reload: true}
- service: {name: cron, state: restarted}
- service: {name: greeter, state: reloaded}
- shell: modprobe made-up; sysctl -qw vm.swappiness=1 net.ipv4.ip_default_ttl=33; ! pgrep -x cron
- {name: format, command: mkfs.ext4 /dev/sdz1, ignore_errors: true}
- {name: notify, command: touch on-controller, delegate_to: localhost}
- {name: other, copy: {dest: /etc/balanced, content: "\\e[2J```\\n"}, delegate_to: other}
"""
BROKEN = """
- file: {path: /etc/greeter.conf, state: absent}
- {name: broken, service: {name: greeter, state: restarted}, ignore_errors: true}
- {name: kept, command: test -e /etc/systemd/system/tick.timer}
"""


def test_services_delegation_and_what_could_not_be_rehearsed(booted):
    for name, text in UNITS.items():
        booted.write(f"/etc/systemd/system/{name}", text)
    booted.sh("touch /etc/greeter.conf; systemctl daemon-reload; systemctl start greeter")
    booted.add_user("big", subordinate_ids=False)
    booted.sh(f"usermod --uid {BIG} --append --groups sudo big")
    controller = controller_for(booted, "big")
    hosts = {"nodes": {"hosts": {"node": controller.host_vars}}, "rest": {"hosts": {"other": controller.host_vars}}}
    (controller.folder / "inventory.yml").write_text(yaml.safe_dump(hosts))
    run = controller.tasks(SERVICES, *SWITCH, "--become")
    assert "container" not in run["virtual"]["ansible_facts"]["ansible_virtualization_tech_guest"]
    assert "running" not in run.changed
    assert not (controller.folder / "on-controller").exists()

    nodes = report(controller, "-e", "cordon_keep=true")["nodes"]
    assert [each["path"] for each in nodes["node"]["files"]] == ["/etc/systemd/system/tick.timer"]
    assert [each["path"] for each in nodes["other"]["files"]] == ["/etc/balanced"]
    assert by_name(nodes["node"]["services"]) == {
        ("cron.service", "restarted"),
        ("greeter.service", "reloaded"),
        ("tick.timer", "started"),
    }
    assert {each["name"]: each["after"] for each in nodes["node"]["sysctls"]} == {
        "vm.swappiness": "1",
        "net.ipv4.ip_default_ttl": "33",
    }
    assert {
        "kernel module: Not run: modprobe made-up",
        "controller task: Not run: 'notify'",
        "block device: The clone has no /dev/sdz1, which 'format' may have needed.",
    } <= set(notes(nodes["node"]))

    run = controller.tasks(BROKEN, *SWITCH, "--become", "-e", "cordon_rehearsal_continue=true")
    assert "Unable to restart" in run["broken"]["msg"]
    text = controller.run(
        "ansible-playbook", "cordon.linux.rehearsal_report", "-e", "cordon_fail_on_change=true", check=False
    )
    assert text.rc == 2
    assert "failed     greeter.service" in text.stdout
    assert "+\\x1b[2J```" in text.stdout
    assert booted.sh("ls /var/lib/cordon/sandboxes; systemctl is-active greeter") == "active\n"
    assert "2 could not be compared." in controller.run("ansible-playbook", "cordon.linux.rehearsal_report").stdout


def test_a_node_whose_root_cannot_be_cloned_runs_nothing():
    with UnclonableNode() as node:
        run = node.controller().tasks([{"raw": "touch /srv/rehearsed"}], *SWITCH, check=False)
        assert (run.rc, "ext4, XFS or Btrfs" in run.output) == (4, True)
        assert node.sh("ls /var/lib/cordon/sandboxes; ls /srv") == ""
