"""The system profile, with Debian's systemd, nginx and podman."""

import os
import secrets
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import outside, system_image
from tests.support.node import USER, wait_until
from tests.support.quick_node import QuickNode
from tests.support.stores import Store

CONNTRACK = "/proc/sys/net/netfilter/nf_conntrack_max"
MODULES = f"/lib/modules/{os.uname().release}"
NGINX_ROLE = """
- name: Install nginx
  ansible.builtin.apt: {name: nginx, update_cache: true}
- name: Write the page
  ansible.builtin.copy: {content: "from the sandbox", dest: /var/www/html/index.html, mode: "0644"}
- name: Enable nginx
  ansible.builtin.service: {name: nginx, state: started, enabled: true}
"""
FAREWELL = """
systemd-run --quiet --remain-after-exit --property='ExecStop=/bin/sh -c "sleep 0.3; echo clean >/farewell"' true
"""


@pytest.fixture(scope="module")
def node():
    with QuickNode() as machine:
        outside.connect(machine)
        machine.write(f"/usr{MODULES}/modules.dep", "the node's\n")
        yield machine


@pytest.fixture(scope="module")
def systems(node):
    with closing(Store(node, "root")) as store:
        store.do("image", name="debian", src=str(system_image.tarball()), remote_src=True)
        yield store


def boot(store, **options):
    name = f"m{secrets.token_hex(3)}"
    result = store.do("sandbox", name=name, image="debian", profile="system", **options)
    return name, result


@pytest.fixture(scope="module")
def machine(systems):
    return boot(systems, network="private", limits={"memory": "512m", "pids": 500}, private_sysctls=True)[0]


def test_a_role_installs_nginx_and_the_page_is_served_again_after_a_restart(systems):
    name, _ = boot(systems, network="private", ports=["8080:80"])
    controller = systems.controller()
    (controller.folder / "roles/web/tasks").mkdir(parents=True)
    (controller.folder / "roles/web/tasks/main.yml").write_text(NGINX_ROLE)
    controller.tasks([{"include_role": {"name": "web"}}], sandbox=name)
    assert outside.fetch(systems.node, "127.0.0.1:8080") == "from the sandbox"

    systems.do("sandbox", name=name, state="stopped")
    assert outside.fetch(systems.node, "127.0.0.1:8080") == ""
    systems.do("sandbox", name=name)
    assert outside.fetch(systems.node, "127.0.0.1:8080") == "from the sandbox"


def test_podman_runs_a_container_inside(systems, machine):
    systems.sh(
        machine, "mkdir -p /tmp/tree/bin; cp /bin/busybox /tmp/tree/bin; tar -cC /tmp/tree . | podman import - tiny"
    )
    script = "echo $$; /bin/busybox ls /etc/debian_version; /bin/busybox wget -qO- " + outside.OUTSIDE
    done = systems.run(machine, f"podman run --rm --pids-limit=-1 tiny /bin/busybox sh -c '{script}'")
    assert done.stdout.split() == ["1", "outside"], done.stderr


@pytest.mark.parametrize(
    "options",
    [{"runtime": "runc", "command": ["sh", "-c", "cd /; exec /sbin/init"]}, {"runtime": "crun", "network": "host"}],
    ids=str,
)
def test_started_means_up_and_stopped_means_shut_down(systems, options):
    name, result = boot(systems, **options)
    assert not result.get("warnings")
    assert systems.sh(name, "cat /proc/1/comm; systemctl is-system-running").split() == ["systemd", "running"]
    systems.sh(name, FAREWELL)
    systems.do("sandbox", name=name, state="stopped")
    systems.do("sandbox", name=name)
    assert systems.sh(name, "cat /farewell") == "clean"


def test_a_failed_unit_is_a_warning(systems):
    name, _ = boot(systems)
    unit = "[Service]\\nType=oneshot\\nExecStart=/bin/false\\n[Install]\\nWantedBy=multi-user.target\\n"
    systems.sh(name, f"printf '{unit}' >/etc/systemd/system/bad.service; systemctl enable bad")
    systems.do("sandbox", name=name, state="stopped")
    assert "a unit has failed" in str(systems.do("sandbox", name=name)["warnings"])


def test_root_has_every_capability_and_may_mount_and_pivot(systems, machine):
    last = int(Path("/proc/sys/kernel/cap_last_cap").read_text())
    assert int(systems.sh(machine, "awk '/^CapEff/ {print $2}' /proc/1/status"), 16) == 2 ** (last + 1) - 1
    pivot = "mount -t tmpfs none /mnt; cd /mnt; mkdir old; cp /bin/busybox .; pivot_root . old; /busybox ls /"
    assert systems.sh(machine, f"unshare --mount sh -ec '{pivot}'").split() == ["busybox", "old"]


def test_only_namespaced_sysctls_are_writable(systems):
    machine, _ = boot(systems)
    forwarding = "/proc/sys/net/ipv4/ip_default_ttl"
    assert systems.sh(machine, f"echo 99 >{forwarding}; cat {forwarding}") == "99"
    assert systems.node.sh(f"cat {forwarding}") == "64\n"
    # Opening is what the kernel checks, and it writes nothing.
    for key in ("kernel/panic", "kernel/core_pattern", "vm/swappiness"):
        assert "Permission denied" in systems.run(machine, f": >>/proc/sys/{key}").stderr


def test_conntrack_max_is_the_sandboxs_own(systems, machine):
    nodes = Path(CONNTRACK).read_text()
    assert systems.sh(machine, f"cat {CONNTRACK}") == nodes.strip()
    assert systems.sh(machine, f"echo 4242 >{CONNTRACK}; cat {CONNTRACK}") == "4242"
    assert (
        systems.sh(machine, "sysctl -qw net.netfilter.nf_conntrack_max=77; sysctl -n net.netfilter.nf_conntrack_max")
        == "77"
    )
    assert Path(CONNTRACK).read_text() == nodes


def test_uptime_starts_with_the_sandbox(systems):
    before = float(Path("/proc/uptime").read_text().split()[0])
    name, _ = boot(systems)
    own = float(systems.sh(name, "cat /proc/uptime").split()[0])
    assert own <= float(Path("/proc/uptime").read_text().split()[0]) - before + 1


def test_the_nodes_modules_are_read_only(systems, machine):
    assert systems.sh(machine, f"cat {MODULES}/modules.dep") == "the node's"
    assert systems.run(machine, f"mount -o remount,bind,rw {MODULES}").returncode
    assert "Read-only" in systems.run(machine, f"touch {MODULES}/new").stderr


def test_the_cgroup_subtree_is_writable_but_the_limits_are_not(systems, machine):
    assert (
        systems.sh(machine, "cd /sys/fs/cgroup; mkdir mine; echo $$ >mine/cgroup.procs; tail -1 /proc/self/cgroup")
        == "0::/mine"
    )
    lift = """
    mkdir /tmp/pids; mount -t cgroup -o pids none /tmp/pids
    for file in /tmp/pids/pids.max /sys/fs/cgroup/pids.max /sys/fs/cgroup/../pids.max; do echo max >$file; done
    python3 -c '
import threading, time
threading.stack_size(65536)
try:
    for count in range(600):
        threading.Thread(target=time.sleep, args=[60], daemon=True).start()
except RuntimeError:
    pass
print(count)'
    """
    assert 400 < int(systems.run(machine, lift).stdout) < 500


def test_lxcfs_shows_the_limits_and_its_absence_is_a_warning(systems):
    node, limits = systems.node, {"memory": "256m", "cpus": 1}
    assert "lxcfs" in str(boot(systems, limits=limits)[1]["warnings"])
    node.sh("mkdir -p /var/lib/lxcfs")
    argv = ["sh", "-c", "echo $$ >/run/lxcfs.own; exec lxcfs -f --enable-cfs /var/lib/lxcfs"]
    lxcfs = subprocess.Popen(node.command(argv), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: node.run(["test", "-e", "/var/lib/lxcfs/proc/meminfo"], check=False).returncode == 0)
        name, result = boot(systems, limits=limits)
        assert not result.get("warnings")
        assert systems.sh(name, "awk '/MemTotal/ {print $2}' /proc/meminfo") == str(256 * 1024)
        assert systems.sh(name, "grep -c ^processor /proc/cpuinfo; cat /sys/devices/system/cpu/online").split() == [
            "1",
            "0",
        ]
        systems.do("sandbox", name=name, state="absent")
    finally:
        node.sh("kill $(cat /run/lxcfs.own)")
        lxcfs.wait()


def test_a_user_without_a_cgroup_is_told_how_to_get_one(node):
    with closing(Store(node, USER)) as store:
        assert "enable-linger" in store.refused("sandbox", name="box", image="host", profile="system")


def test_reboot_boots_it_again_with_its_files_ports_and_limits(systems):
    name, _ = boot(systems, network="private", ports=["8081:80"], limits={"pids": 300}, private_sysctls=True)
    unit = "[Service]\\nExecStart=/bin/busybox httpd -f -h /srv\\n[Install]\\nWantedBy=multi-user.target\\n"
    systems.sh(
        name, f"printf '{unit}' >/etc/systemd/system/web.service; systemctl enable web; echo up >/srv/index.html"
    )
    systems.sh(name, "touch /run/before; sysctl -qw vm.swappiness=3")
    first_pid = systems.info(name)["pid"]
    tasks = [{"name": "reboot", "reboot": {"reboot_timeout": 120}}, {"command": "systemctl is-active web"}]
    assert systems.controller().tasks(tasks, sandbox=name)["reboot"]["rebooted"]
    assert wait_until(lambda: outside.fetch(systems.node, "127.0.0.1:8081")).strip() == "up"
    systems.sh(name, "test ! -e /run/before")
    info = systems.info(name)
    assert info["pid"] != first_pid
    assert "vm.swappiness" not in info["sysctls"]
    assert 0 < info["usage"]["pids"] < 300
    systems.run(name, "systemctl poweroff")
    wait_until(lambda: systems.info(name)["status"] == "stopped")


def test_private_sysctls_read_back_and_never_reach_the_node(systems, machine):
    keys = {"vm.swappiness": "7", "fs.suid_dumpable": "2", "kernel.kptr_restrict": "2", "net.core.rmem_max": "4242"}
    show = f"sysctl -n {' '.join(keys)}"
    nodes = subprocess.check_output(show, shell=True, text=True)
    assert systems.sh(machine, "sysctl -n vm.swappiness") == nodes.split()[0]
    systems.sh(machine, "sysctl -qw " + " ".join(map("=".join, keys.items())))
    systems.sh(machine, "echo vm.max_map_count=9 >/tmp/own.conf; /lib/systemd/systemd-sysctl /tmp/own.conf")
    assert systems.sh(machine, f"{show} vm.max_map_count").split() == [*keys.values(), "9"]
    assert subprocess.check_output(show, shell=True, text=True) == nodes
    assert systems.info(machine)["sysctls"].items() >= {**keys, "vm.max_map_count": "9"}.items()

    assert systems.run(machine, "echo 1 >/proc/sys/vm/swapiness").returncode
    real = "sysctl -qw kernel.msgmni=77; ipcs -ql | grep -o 77; cat /proc/sys/kernel/hostname"
    assert systems.sh(machine, real).split() == ["77", machine]
    systems.sh(machine, "unshare -Urpf --mount-proc true")  # As a rootless container engine does.
