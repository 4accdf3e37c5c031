"""Clones that reach each other and lock their operator out as the nodes would, with the real run as the oracle."""

import pytest

from tests.support.node import PASSWORD, USER
from tests.support.rehearsals import SWITCH, by_name, clones_on, notes, outcomes, play, rehearse, report

DATABASE = """
sed -i "s/^#listen_addresses.*/listen_addresses = '*'/" /etc/postgresql/15/main/postgresql.conf
echo "host all postgres 192.0.2.2/32 trust" >>/etc/postgresql/15/main/pg_hba.conf
ip address add 192.0.2.101/24 dev eth0
systemctl start postgresql
runuser -u postgres -- psql -c 'create table orders as select generate_series(1, 1000) as n; checkpoint'
"""
COUNT = "select count(*) from orders"


@pytest.fixture(scope="module")
def database(trio):
    trio.nodes[0].sh(DATABASE)
    yield trio.nodes[0]
    trio.nodes[0].sh("systemctl stop postgresql")


def rows(node):
    return node.run(["runuser", "-u", "postgres", "--", "psql", "-Atc", COUNT]).stdout.strip()


def psql(name, address, statement=COUNT, **keywords):
    argv = ["psql", "-Atw", "-U", "postgres", "-d", f"host={address} connect_timeout=30", "-c", statement]
    return {"name": name, "command": {"argv": argv}, "ignore_errors": True, **keywords}


def test_a_connection_to_a_node_goes_to_its_clone(trio, database):
    """node1 has no clone when it is first called, and the entry of `outbound` would allow the real one."""
    reading = [
        psql("by name", "node1"),
        psql("by another address", "192.0.2.101"),
        psql("not in pg_hba", "node1", delegate_to="node3"),
        {"name": "closed port", "shell": "curl --silent --max-time 30 node1:81; echo $?"},
        {"name": "firewall", "raw": "iptables -I INPUT -s node2 -p tcp --dport 5432 -j REJECT", "delegate_to": "node1"},
        psql("through the firewall", "node1"),
        {"name": "open again", "raw": "nft flush ruleset", "delegate_to": "node1"},
    ]
    writing = [psql("delete", "node1", "delete from orders"), psql("after", "192.0.2.1")]
    controller, allowed = trio.controller(), {"cordon_rehearsal_outbound": ["192.0.2.0/24", "node1:5432"]}
    run = rehearse(controller, play(reading + writing, hosts="node2", vars=allowed) + play([], hosts="node1"))
    assert (run["delete"]["stdout"], run["after"]["stdout"], rows(database)) == ("DELETE 1000", "0", "1000")
    assert (run.rc, [clones_on(each) for each in trio.nodes]) == (0, [[], [], []]), run.text
    assert not any(each["real"] for each in run.report["nodes"].values())
    assert run.report["nodes"]["node1"]["changed"], run.text

    real = controller.playbook(play(reading, hosts="node2"))
    assert outcomes(run)[: len(reading)] == outcomes(real)
    for name in ("by name", "by another address", "not in pg_hba", "closed port", "through the firewall"):
        assert [run[name].get(key) for key in ("stdout", "stderr")] == [
            real[name].get(key) for key in ("stdout", "stderr")
        ]
    assert 'no pg_hba.conf entry for host "192.0.2.3"' in run["not in pg_hba"]["stderr"]


def test_a_real_host_is_reached_only_by_an_entry_that_names_it(trio, database):
    def calls(*entries):
        return play([psql("call", "192.0.2.1")], hosts="node2", vars={"cordon_rehearsal_outbound": list(entries)})

    controller = trio.controller()
    block = rehearse(controller, calls("192.0.2.0/24", "node1:80"))
    assert "refused" in block["call"]["stderr"]
    assert "connection: Refused: 192.0.2.1:5432, which is node1. Only an entry" in " ".join(
        notes(block.report["nodes"]["node2"])
    )
    named = rehearse(controller, calls("node1:5432"))
    assert (named["call"]["stdout"], notes(named.report["nodes"]["node2"], "real")) == (
        "1000",
        ["connection: Reached: 192.0.2.1:5432"],
    )

    assert "refused" in controller.playbook(calls("node1:5432") + play([], hosts="node1"), *SWITCH)["call"]["stderr"]
    assert "With ansible-rehearse, its clone answers." in " ".join(
        notes(report(controller, "--limit=node2")["nodes"]["node2"])
    )


def sshd(line, restart=True):
    tasks = [{"name": "guilty", "copy": {"dest": "/etc/ssh/sshd_config.d/a.conf", "content": f"{line}\n"}}]
    return tasks + ([{"service": {"name": "ssh", "state": "restarted"}}] if restart else [])


def guilty(command):
    return [{"name": "innocent", "shell": "touch /etc/innocent"}, {"name": "guilty", "shell": command}]


ONLY_2222 = "iptables -A INPUT -p tcp --dport 2222 -j ACCEPT; iptables -A INPUT -p tcp --syn -j DROP"
THOROUGH = pytest.mark.thorough


@pytest.mark.parametrize(
    ("tasks", "login", "words"),
    [
        (guilty(ONLY_2222), {}, "could no longer connect. Port 22 does not answer 192.0.2.254"),
        (sshd("AllowUsers admin", restart=False), {}, "once sshd is restarted, as by the next reboot. "),
        (guilty("rm /etc/sudoers.d/alice"), {}, "could no longer become root. alice is not in the sudoers file"),
        (sshd("Port 2222") + guilty(ONLY_2222), {"port": 2222}, None),
        pytest.param(
            sshd("DenyUsers alice@192.0.2.254"), {}, "not allowed because listed in DenyUsers", marks=THOROUGH
        ),
        pytest.param(sshd("DenyUsers alice@192.0.2.9"), {}, None, marks=THOROUGH),
        pytest.param(sshd("Nonsense yes", restart=False), {}, "Bad configuration option", marks=THOROUGH),
        pytest.param(sshd("Port 2222", restart=False), {"port": 2222}, "nothing listens there", marks=THOROUGH),
        pytest.param(sshd("AllowUsers root"), {"user": "root"}, None, marks=THOROUGH),
        pytest.param(guilty("chmod 777 ~alice/.ssh"), {}, "bad ownership or modes", marks=THOROUGH),
        pytest.param(guilty("usermod -s /usr/sbin/nologin alice"), {}, "not available", marks=THOROUGH),
        pytest.param(guilty("systemctl disable ssh"), {}, "after the next reboot", marks=THOROUGH),
    ],
)
def test_a_lockout_comes_first_and_a_harmless_change_is_none(trio, tasks, login, words):
    variables = {"ansible_become_password": PASSWORD, "cordon_rehearsal_login": login}
    tasks = [*tasks, {"meta": "reset_connection"}, {"wait_for_connection": None, "become": False}]
    run = rehearse(trio.controller(USER), play(tasks, hosts="node3", become=True, vars=variables))
    if words:
        first = run.text.splitlines()[0]
        assert (run.rc, first.startswith("Lockout on node3: "), words in first) == (6, True, True), run.text
        assert run.report["lockout"][0]["tasks"] == ["guilty"]
    else:
        assert (run.rc, "lockout" in str(run.report).lower()) == (0, False), run.text
    assert clones_on(trio.nodes[2]) == []


SERVER = """
import os, socket, sys
page = open("/etc/shop/page").read()
listener = socket.socket(socket.AF_UNIX)
listener.bind(f"/var/lib/shop.sock.{os.getpid()}.tmp")
os.rename(listener.getsockname(), "/var/lib/shop.sock")
listener.listen()
while True:
    with listener.accept()[0] as client:
        if client.recv(10) == b"stop":
            sys.exit()
        client.send(page.encode())
"""
CLIENT = """#!/usr/bin/python3
import socket, sys
server = socket.socket(socket.AF_UNIX)
server.connect("/var/lib/shop.sock")
server.send(sys.argv[1].encode())
print(server.recv(10).decode())
"""
UNITS = {
    "shop": "ExecStart=/usr/bin/python3 /opt/shop.py\nExecStop=/opt/ask stop\n"
    "ExecStartPost=/bin/sh -c 'until /opt/ask page; do sleep 0.1; done'",
    "worker": "ExecStart=/opt/worker infinity",
}
AS_THE_NODES = """
- {name: edit, copy: {dest: /etc/shop/page, content: new}}
- {name: forgotten restart, command: /opt/ask page}
- {name: pgrep, command: pgrep --count -x worker}
- {name: reload, service: {name: postgresql, state: reloaded}}
- {name: environment, shell: 'echo "$SHOP $PATH ${SSH_CONNECTION%% *}"'}
- {name: flush, shell: nft flush ruleset; ip -br address | cut -d@ -f1}
"""


def test_services_act_as_the_real_ones(trio, database):
    database.write("/etc/shop/page", "old")
    database.write("/opt/shop.py", SERVER)
    database.write("/opt/ask", CLIENT, 0o755)
    for name, text in UNITS.items():
        database.write(f"/etc/systemd/system/{name}.service", f"[Service]\n{text}\n")
    database.sh("echo SHOP=open >>/etc/environment; cp /bin/sleep /opt/worker")
    database.sh("systemctl daemon-reload; systemctl start shop worker")
    controller, start = trio.controller(), {"cordon_rehearsal_start": ["only-elsewhere"]}
    try:
        run = rehearse(controller, play(AS_THE_NODES, hosts="node1", vars=start))
        restart = {"service": {"name": "shop", "state": "restarted"}, "timeout": 45}
        restarted = rehearse(controller, play([restart, {"name": "ask", "command": "/opt/ask page"}], hosts="node1"))
        unnamed = "cd /etc; echo new >$(echo sh?p)/page; /opt/ask page"
        late = rehearse(controller, play([{"shell": unnamed}], hosts="node1"))
        real = controller.playbook(play(AS_THE_NODES, hosts="node1"))
    finally:
        database.sh("systemctl stop shop worker")
    assert (run.rc, outcomes(run)) == (0, outcomes(real)), run.text
    for name in ("forgotten restart", "pgrep", "environment", "flush"):
        assert run[name]["stdout"] == real[name]["stdout"] != ""
    changes = by_name(run.report["nodes"]["node1"]["services"])
    assert changes == {("postgresql.service", "reloaded"), ("postgresql@15-main.service", "reloaded")}
    assert (restarted.rc, restarted["ask"]["stdout"]) == (0, "old")
    assert (late.rc, "shop.service started in the clone after /etc/shop/page had changed" in late.text) == (4, True)


def test_what_fails_only_in_a_clone_is_not_rehearsed(trio):
    tasks = [
        {"name": "flags", "shell": "touch /etc/fixed; chattr +i /etc/fixed", "ignore_errors": True},
        {"name": "ours", "cordon.linux.sandbox": {"name": "web", "image": "host"}},
    ]
    run = rehearse(trio.controller(), play(tasks, hosts="node3"))
    assert run.rc == 4
    assert {
        "limit: A clone cannot set a file's flags, as chattr does, so 'flags' may have failed only there.",
        "sandbox: Not run: 'ours'. A clone cannot see the node's sandboxes, nor have its own.",
    } <= set(notes(run.report["nodes"]["node3"]))


REBOOT = """
- {name: loop, raw: "touch /etc/{{ item }}", delegate_to: "{{ item }}", loop: [node2, node3]}
- {name: job, command: touch /etc/late, async: 600, poll: 1}
- {name: reboot, reboot: {reboot_timeout: 300}}
- {name: call, command: "ssh-keyscan -T 60 -t ed25519 node2"}
- {name: detached, command: sleep 600, async: 700, poll: 0}
"""


@pytest.mark.thorough
def test_a_clone_that_reboots_keeps_its_firewall_and_its_peers(trio):
    trio.nodes[2].sh("iptables -A INPUT -p tcp --dport 9 -j DROP")
    run = rehearse(trio.controller(), play(REBOOT, hosts="node3"))
    trio.nodes[2].sh("iptables -F")
    node, other = (run.report["nodes"][each] for each in ("node3", "node2"))
    assert "ssh-ed25519" in run["call"]["stdout"], run.output
    assert {(each["path"], *each["tasks"]) for each in node["files"]} == {("/etc/node3", "loop"), ("/etc/late", "job")}
    assert [(each["path"], *each["tasks"]) for each in other["files"]] == [("/etc/node2", "loop")]
    assert (node["firewall_rules"], by_name(node["system_settings"])) == ([], {("the node", "rebooted")})
    assert (run.rc, "A task with `poll: 0` was still running" in run.text) == (4, True)
