"""What a report says of each kind of change, and what it keeps to itself."""

import random
import subprocess

import pytest

from plugins.plugin_utils._rehearsal.render import render
from tests.support import outside
from tests.support.controller import ANSIBLE_BIN
from tests.support.rehearsals import SWITCH, by_name, controller_for, notes, play, rehearse, report

STATE = f"""
- {{name: firewall, command: iptables -A INPUT -p tcp --dport 8443 -j DROP}}
- {{name: applied, iptables: {{chain: INPUT, protocol: tcp, destination_port: "9", jump: DROP}}}}
- {{name: hold, command: apt-mark hold curl, changed_when: false}}
- {{name: delete, shell: rm /var/lib/private/shop/orders /var/log/shop/access; ": >/var/log/shop/errors"}}
- name: bulk
  shell: |
    mkdir /etc/app; cd /etc/app; seq 6000 | xargs touch
    echo '# shop' >/etc/sudoers.d/shop; rm -r /srv/www; echo x >'/etc/two
    lines'
- {{name: install, shell: "dpkg -i /opt/tool/1.9.deb; chmod 777 /usr/bin/tool; apt-mark auto tool"}}
- {{name: edit, lineinfile: {{path: /etc/tool.conf, regexp: "^50$", line: fifty}}}}
- {{name: network, shell: "ip route add 198.51.100.0/24 via {outside.OUTSIDE}; hostname renamed"}}
- {{name: mount, shell: "mount -t tmpfs tmpfs /opt; echo x >/run/flag"}}
- {{name: listen, command: busybox httpd -p 8088}}
- {{name: unseen, file: {{path: /run/shop, state: directory}}}}
- {{name: fails, file: {{path: /nowhere, state: file}}, ignore_errors: true}}
- {{name: hard links, command: chown -R daemon /srv/linked}}
""".replace('; ": >/var/log/shop/errors"', "; truncate -s0 /var/log/shop/errors")
BEFORE = """
iptables -A INPUT -p tcp --dport 9 -j DROP
mkdir -p /var/lib/private/shop /var/log/shop /srv/www/html /srv/linked; touch /srv/www/html/index.html
for each in /var/lib/private/shop/orders /var/log/shop/access /var/log/shop/errors; do echo x >$each; done
cd /srv/linked; mkdir -p /tmp/elsewhere; for n in $(seq 60); do echo >$n; ln $n ../linked-$n; done
"""


def test_every_kind_of_change_is_reported_with_its_task(booted):
    booted.sh(BEFORE)
    try:
        run = rehearse(controller_for(booted, "root"), play(STATE), "--fail-on-change")
    finally:
        booted.sh("iptables -F INPUT; rm -r /srv/linked*")
    assert (run.rc, run["applied"]["changed"]) == (2, False)
    seen = {(key, each["change"], each["name"], *each["tasks"]) for key in run.node["facets"] for each in run.node[key]}
    assert seen >= {
        ("firewall_rules", "changed", "iptables filter INPUT", "firewall"),
        ("packages", "held", "curl", "hold"),
        ("packages", "installed", "tool", "install"),
        ("files", "deleted", "/var/lib/private/shop/orders", "delete"),
        ("files", "deleted", "/var/log/shop/access", "delete"),
        ("files", "changed", "/var/log/shop/errors", "delete"),
        ("files", "added", "/etc/sudoers.d/shop", "bulk"),
        ("files", "deleted", "/srv/www", "bulk"),
        ("files", "added", "/usr/bin/tool", "install"),
        ("files", "added", "/etc/tool.conf", "install", "edit"),
        ("files", "added", "/run/flag", "mount"),
        ("network_settings", "added", f"route 198.51.100.0/24 via {outside.OUTSIDE} dev uplink", "network"),
        ("system_settings", "changed", "hostname", "network"),
        ("mounts", "added", "/opt", "mount"),
        ("ports", "opened", "tcp [::]:8088", "listen"),
        ("other_changes", "changed", "something", "unseen"),
    }
    assert len(run.node["other_changes"]) == 1
    assert "ignored failure: 'fails' failed in the clone, and the play went on." in notes(run.node)
    assert run.node["said_ok"] == ["hold"]
    lines = run.text.splitlines()
    assert lines[0].startswith("1 of 1 nodes would change: 2 packages, ")
    assert len(lines) < 110, run.text
    for expected in (
        "+-A INPUT -p tcp -m tcp --dport 8443 -j DROP",
        "added      /etc/app (6001 files in all) [bulk]",
        "added      /usr/bin/tool (everyone may write to it) [install]",
        "and 31 by its scripts in /usr/share/tool",
        "/etc/two\\nlines (0644 root:root) [bulk]\n        @@",
        "deleted    /srv/www (3 files in all) [bulk]",
        "/srv (121 files in all, owner root:root -> daemon:root) [hard links]",
        "-50\n        +fifty",
    ):
        assert expected in run.text
    assert run.text.count("hard links,") <= 1


@pytest.mark.parametrize(
    ("task", "expected"),
    [
        ("dpkg -i /opt/tool/1.9.deb", {("tool", "downgraded")}),
        ("dpkg --remove tool; rm /usr/bin/dpkg-query /usr/bin/systemctl", None),
    ],
)
def test_packages_are_never_misread(booted, task, expected):
    booted.sh("dpkg -i /opt/tool/1.10.deb")
    try:
        run = rehearse(controller_for(booted, "root"), play([{"shell": task}]))
    finally:
        booted.sh("dpkg --purge tool; rm -r /usr/share/tool")
    assert (by_name(run.node["packages"]), run.node["services"]) == (expected or set(), [])
    assert (run.rc, run.node["status"]) == ((0, "rehearsed") if expected else (4, "incomplete"))
    for facet in () if expected else ("Packages", "Services"):
        assert f"report: {facet} could not be compared." in " ".join(notes(run.node))


def test_what_a_service_writes_is_no_drift_and_what_a_task_writes_beside_it_is(booted):
    data = "/var/lib/postgresql/15/main"
    ask = {"command": "psql -c checkpoint -c 'select pg_sleep(1)'", "become": True, "become_user": "postgres"}
    wakes = {"wait_for": {"path": f"{data}/postmaster.pid", "search_regex": "ready"}}
    controller = controller_for(booted, "root")
    booted.sh(f"systemctl start postgresql; runuser -u postgres touch {data}/spare")
    try:
        quiet = rehearse(controller, play([wakes, {**ask, "changed_when": False}]), "--fail-on-change")
        beside = {
            "name": "beside",
            "shell": f"psql -c checkpoint -c 'select pg_sleep(1)'; cd {data}; rm spare; echo >>postgresql.auto.conf",
        }
        rows = {"name": "rows", "command": "psql -c 'create table made (n int); select pg_sleep(1)' -c checkpoint"}
        tasks = [wakes, {**ask, "changed_when": False}, {**beside, "changed_when": False}, rows]
        loud = rehearse(controller, play(tasks, become=True, become_user="postgres"))
    finally:
        booted.sh(f"systemctl stop postgresql; rm {data}/spare")
    assert (quiet.rc, quiet.text.startswith("No changes.")) == (0, True), quiet.text
    (line,) = [each for each in notes(quiet.node, "not_changes") if each.startswith("postgresql@15-main.service: ")]
    assert "Rows in a database are not compared" in line
    own = {each["path"]: each["change"] for each in loud.node["files"] if "group" not in each}
    assert own == {f"{data}/spare": "deleted", f"{data}/postgresql.auto.conf": "changed"}
    assert "written by postgresql@15-main.service. Rows in a database are not compared" in loud.text


SECRETS = """
- {name: hidden, copy: {dest: /etc/hidden, content: "made-at-run-time\\n", mode: "0644"}, no_log: true}
- {name: link, file: {src: /s3cret-place, dest: /etc/link, state: link, force: true, follow: false}, no_log: true}
- {name: items, copy: {dest: "/etc/{{ item }}", content: "of-{{ item }}"}, loop: [i, j], no_log: "{{ item == 'j' }}"}
- {name: later, shell: "echo more >>/etc/hidden; cp /etc/hidden /etc/copied; mv /etc/hidden /etc/moved"}
- diff: false
  block:
    - {name: undiffed, lineinfile: {path: /etc/issue, line: only-for-the-node}}
- include_vars: late.yml
- name: open
  copy: {dest: /etc/shop.conf, content: "port=80\\npassword={{ whole }}\\n{{ inline | b64encode }} {{ late }}\\n"}
- {name: named, user: {name: shop, comment: "{{ whole }}"}}
- {name: private, copy: {dest: "/etc/private-{{ item }}", content: "in-{{ item }}\\n", mode: "0600"}, loop: [a, b]}
- {name: others, shell: "echo shy >/etc/shy; echo x >/etc/scratch"}
"""
VALUES = {"whole": "s3cret/of a file", "inline": "inline-s3cret", "late": "s3cret-included"}


def with_vault(controller):
    def vault(*arguments):
        argv = [ANSIBLE_BIN / "ansible-vault", *arguments, "--vault-password-file=key"]
        return subprocess.run(argv, cwd=controller.folder, stdin=subprocess.DEVNULL, capture_output=True, check=True)

    (controller.folder / "key").write_text("key")
    (controller.folder / "whole.yml").write_text(f"whole: {VALUES['whole']}\n")
    (controller.folder / "late.yml").write_text(f"late: {VALUES['late']}\n")
    vault("encrypt", "whole.yml", "late.yml")
    (controller.folder / "group_vars").mkdir()
    (controller.folder / "group_vars/all.yml").write_bytes(
        vault("encrypt_string", VALUES["inline"], "-n", "inline").stdout
    )
    controller.env["ANSIBLE_VAULT_PASSWORD_FILE"] = "key"
    return controller


@pytest.mark.parametrize("form", ["command", "playbook"])
def test_no_secret_is_in_a_report(plain, form):
    plain.write("/etc/shop.conf", "port=80\npassword=the-s3cret-before\n")
    view = {"show": ["/etc/private-a"], "hide": ["/etc/sh?"], "ignore": ["/etc/scratch"]}
    variables = {f"cordon_rehearsal_{name}": patterns for name, patterns in view.items()}
    controller = with_vault(controller_for(plain, "root"))
    plays, extra = play(SECRETS, vars=variables, vars_files=["whole.yml"]), ("-e", "token=s3cret-argument")
    if form == "command":
        whole = rehearse(controller, plays, *extra).report
    else:
        controller.playbook(plays, *extra, *SWITCH)
        assert not [
            each
            for each in controller.folder.rglob(".ansible/**/*")
            if each.is_file() and b"s3cret" in each.read_bytes()
        ]
        whole = report(controller)
    plain.sh("rm /etc/shop.conf")
    for text in (render(whole, each) for each in ("text", "markdown", "json")):
        for secret in ("s3cret", "made-at-run-time", "only-for-the-node", "aW5saW5l", "in-b", "of-j", "+shy"):
            assert secret not in text
        for shown in ("+password=********", "+in-a", "+of-i", "+more", "cordon_rehearsal_show", "token=..."):
            assert shown in text
    assert "/etc/scratch" not in [each["path"] for each in whole["nodes"]["node"]["files"]]


# Each facet has a command that shows its state, and commands that change it. Some undo others, and some change nothing.
FACETS = {
    "packages": (
        "dpkg-query --show; apt-mark showhold; apt-mark showauto",
        *("dpkg -i /opt/tool/1.9.deb", "dpkg -i /opt/tool/1.10.deb", "apt-mark hold curl", "apt-mark unhold curl"),
    ),
    "services": (
        "systemctl show -p ActiveState -p UnitFileState -p InvocationID idle",
        *("systemctl start idle", "systemctl stop idle", "systemctl enable idle", "systemctl disable idle"),
    ),
    "accounts": ("getent passwd; getent group", "useradd -M extra", "userdel extra", "usermod -s /bin/sh daemon"),
    "sysctls": (
        "sysctl net.ipv4.ip_default_ttl net.ipv4.conf.uplink.rp_filter",
        *("sysctl net.ipv4.ip_default_ttl=64", "sysctl net.ipv4.ip_default_ttl=65"),
        *("sysctl net.ipv4.conf.uplink.rp_filter=0", "sysctl net.ipv4.conf.uplink.rp_filter=2"),
    ),
    "firewall_rules": (
        "iptables -S; nft list table inet extra",
        *("iptables -A INPUT -p udp --dport 7 -j DROP", "iptables -F", "nft delete table inet extra"),
        "nft 'add table inet extra; add chain inet extra in; add rule inet extra in tcp dport 7 drop'",
    ),
    "network_settings": (
        "ip route; ip rule; ip -br address",
        *(f"ip route add 203.0.113.0/24 via {outside.OUTSIDE}", "ip route del 203.0.113.0/24"),
        *("ip address add 192.0.2.77/32 dev uplink", "ip address del 192.0.2.77/32 dev uplink"),
    ),
    "ports": ("ss -Hltn | grep :8099", "systemctl start port", "systemctl stop port"),
    "mounts": ("findmnt /media", "mountpoint /media || mount -t tmpfs tmpfs /media", "true"),
    "system_settings": ("hostname", "hostname node", "hostname other"),
    "files": ("cat /srv/flag; stat -c %a /srv/flag", "echo 1 >/srv/flag", "rm /srv/flag", "chmod 600 /srv/flag"),
}
UNITS = {"idle": "/bin/sleep infinity", "port": "/bin/busybox httpd -p 8099"}
RESET = """
dpkg --purge tool; rm -rf /usr/share/tool /srv/flag; apt-mark unhold curl; systemctl disable --now idle port
userdel extra; iptables -F; nft delete table inet extra; umount /media; hostname node; true
"""


@pytest.mark.parametrize(
    "seeds", [range(2), pytest.param(range(2, 10), marks=pytest.mark.thorough)], ids=["few", "many"]
)
def test_random_changes_of_every_facet_are_reported_as_they_really_turn_out(booted, seeds):
    def states():
        return {key: booted.run(["sh", "-c", commands[0]], check=False).stdout for key, commands in FACETS.items()}

    for name, command in UNITS.items():
        kind = "forking" if name == "port" else "simple"
        unit = f"[Service]\nType={kind}\nExecStart={command}\n[Install]\nWantedBy=multi-user.target\n"
        booted.write(f"/etc/systemd/system/{name}.service", unit)
    booted.sh("systemctl daemon-reload")
    try:
        for seed in seeds:
            chance = random.Random(seed)
            script = "\n".join(chance.choice(commands[1:]) for commands in FACETS.values()) + "\ntrue"
            before = states()
            node = rehearse(controller_for(booted, "root"), play([{"raw": script}])).node
            assert (states(), node["status"]) == (before, "rehearsed")
            booted.run(["sh", "-c", script])
            node["services"] = [each for each in node["services"] if each["name"] == "idle.service"]
            node["files"] = [each for each in node["files"] if each["path"] == "/srv/flag"]
            really = {key for key, state in states().items() if state != before[key]}
            assert {key for key in FACETS if node[key]} == really, script
    finally:
        booted.run(["sh", "-c", RESET])
