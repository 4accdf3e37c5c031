"""What a sandbox cannot reach, by every way in. docs/security.md ties its claims to these tests."""

import json
import os
import shlex
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.node import USER, wait_until
from tests.support.stores import Store, processes

NOTHING = {"tried": 9, "reached": [], "sees volume": True}
LISTENER = """
import socket, sys
listener = socket.socket(socket.AF_UNIX)
listener.bind("\\0" + sys.argv[1])
listener.listen(99)
input("\\n")
"""
CONFINEMENTS = [
    *(("default", runtime, user) for runtime in ("runc", "crun", "runsc") for user in ("root", USER)),
    *(("strict", "runsc", user) for user in ("root", USER)),
    ("system", "runc", "root"),
    ("system", "crun", "root"),
    ("app", "runc", "root"),
    ("app", "crun", USER),
]


class Bait:
    """Things of the node that any of its users can reach."""

    def __init__(self, node):
        self.node, self.folder = node, node.new_folder()
        self.mark = Path(self.folder).parent.name
        self.volume = f"{self.folder}/volume"
        node.write(f"{self.volume}/probe.py", (Path(__file__).parents[1] / "support/probe.py").read_text())
        script = 'cd "$1"; chmod 755 ..; touch secret; chmod 777 volume; mkdir volume/sub'
        node.sh(f"{script}; mount -t tmpfs -o nosuid,nodev,noexec sub volume/sub; touch volume/sub/file", self.folder)
        command = node.command(["python3", "-c", LISTENER, self.mark, f"bait-process-{self.mark}"])
        self._listener = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._listener.stdout.readline()

    def probe(self, volume="/volume"):
        return ["python3", f"{volume}/probe.py", self.folder, volume]

    def run_carelessly(self, argv, user):
        """Run a command that has a terminal, a secret in its environment and an open secret file."""
        command = f"{shlex.join(argv)} 7<{self.folder}/secret </dev/null | cat"
        return self.node.run(["script", "-qec", command, "/dev/null"], user, env={"BAIT": self.mark}).stdout

    def close(self):
        self._listener.communicate(b"\n")


@pytest.fixture(scope="module")
def bait(node):
    with closing(Bait(node)) as laid:
        yield laid


def test_on_the_bare_node_the_probe_reaches_everything(bait):
    report = json.loads(bait.run_carelessly(bait.probe(bait.volume), USER))
    assert len(report["reached"]) == report["tried"] == NOTHING["tried"]


@pytest.mark.parametrize(("profile", "runtime", "user"), CONFINEMENTS)
@pytest.mark.main_case(profile="default", runtime="runc", user=USER)
@pytest.mark.main_case(profile="default", runtime="crun", user="root")
@pytest.mark.main_case(profile="default", runtime="runsc", user="root")
@pytest.mark.main_case(profile="strict", user=USER)
@pytest.mark.main_case(profile="system", runtime="runc")
@pytest.mark.main_case(profile="app", user=USER)
def test_no_way_in_reaches_the_node(node, bait, profile, runtime, user):
    probe = shlex.join(bait.probe())
    with closing(Store(node, user)) as store:
        options = {"profile": profile, "runtime": runtime, "volumes": [f"{bait.volume}:/volume:ro"]}
        name = store.start("host", **options, command=["sh", "-c", f"{probe}; exec sleep 999"], state="stopped")
        bait.run_carelessly([store.program, "start", name], user)
        printed = {
            "command": wait_until(lambda: store.info(name, logs=True)["logs"], timeout=120),
            "cordon exec": bait.run_carelessly([store.program, "exec", name, "--", *bait.probe()], user),
        }
        ways = {
            "warm": {},
            "cold": {"vars": {"cordon_warm": False}},
            "become": {"become": True, "become_method": "cordon.linux.sandbox", "become_user": "0:0"},
        }
        tasks = [{"name": way, "command": probe, **keywords} for way, keywords in ways.items()]
        run = store.controller("local").tasks(tasks, sandbox=name, env={"BAIT": bait.mark})
        printed.update({way: run[way]["stdout"] for way in ways})
    assert {way: text.strip() for way, text in printed.items()} == dict.fromkeys(printed, json.dumps(NOTHING))


@pytest.mark.parametrize("runtime", ["runc", "crun"])
def test_the_default_profile_confines_its_first_process_and_its_tasks_alike(store, runtime):
    name = store.start(runtime=runtime)
    pid, node = store.info(name)["pid"], store.node
    for kind in ("user", "mnt", "pid", "net", "ipc", "uts", "cgroup", "time"):
        assert store.sh(name, f"readlink /proc/self/ns/{kind}") != node.sh(f"readlink /proc/self/ns/{kind}").strip()
    assert node.sh(f"stat -c %u /proc/{pid}") != "0\n"
    assert "0" not in [row.split()[1] for row in node.sh(f"cat /proc/{pid}/uid_map").splitlines()]
    for process in ("1", "self"):
        status = store.sh(name, f"grep -E '^(CapBnd|NoNewPrivs|Seccomp):' /proc/{process}/status | cut -f2")
        assert status.split() == ["00000000a00405fb", "1", "2"]
    devices = set(store.sh(name, "find /dev -type c -o -type b | xargs -n1 basename").split())
    assert devices - {"ptmx"} <= {"null", "zero", "full", "random", "urandom", "tty"}
    assert store.sh(name, "ls /sys/class/net; cat /proc/timer_list /proc/kallsyms; ls /sys/firmware") == "lo"
    assert node.sh("head -c1 /proc/timer_list") != ""
    for forbidden in (
        "echo x >/proc/sys/kernel/domainname",
        "mount -t tmpfs x /tmp",
        "unshare -U true",
        "mknod /d b 8 0",
    ):
        assert store.run(name, forbidden).returncode != 0
    assert store.state_dir not in node.sh("cat /proc/self/mountinfo")


@pytest.mark.parametrize("runtime", ["runc", "crun"])
def test_a_task_shares_its_process_group_with_nothing_outside(store, runtime):
    name = store.start(runtime=runtime)
    assert store.run(name, "kill -9 0").returncode == 137
    assert store.run(name, "kill -TERM 0").returncode == 143
    assert store.sh(name, "echo alive") == "alive"


def test_even_a_system_sandbox_cannot_change_its_image(node):
    with closing(Store(node, "root")) as store:
        name = store.start(profile="system")
        fingerprint = 'cd "$1"; find layers -printf "%p %U %m %s %T@\\n" | sha256sum'
        before = node.sh(fingerprint, store.state_dir)
        store.sh(name, "echo x >>/etc/passwd; chmod 777 /etc/group; rm /bin/ls; mount -t tmpfs x /tmp")
        assert node.sh(fingerprint, store.state_dir) == before
        assert store.sh(store.start(), "ls /bin/ls; stat -c %a /etc/group").split() == ["/bin/ls", "644"]


@pytest.mark.parametrize("runtime", ["runc", "crun"])
def test_a_volume_that_holds_the_store_does_not_show_it(store, runtime):
    parent = os.path.dirname(store.state_dir)
    store.node.sh('touch "$1/beside"', parent)
    name = store.start(runtime=runtime, volumes=[f"{parent}:/v:ro"], capabilities=["ALL"], seccomp="unconfined")
    assert store.run(name, "umount /v/d; mkdir /w; mount --bind /v /w; find /v /w -type f").stdout == "/v/beside\n"
    inside = [f"{store.state_dir}/sandboxes:/v:ro"]
    assert "part of the store" in store.refused("sandbox", name="other", image="host", volumes=inside)


def test_links_that_a_sandbox_leaves_redirect_nothing(store):
    node, victim, shared = store.node, store.node.new_folder(store.user), store.node.new_folder(store.user)
    node.sh('echo "root:x:4242:0::/:/bin/sh" >"$1/passwd"; mkdir "$2/inner"', victim, shared, user=store.user)
    listing = "cd \"$1\"; find . -printf '%p %U %m %s %T@\\n'"
    before = node.sh(listing, victim)
    volumes = [f"{shared}:/shared", f"{shared}/inner:/inner:ro"]
    name = store.start(volumes=volumes[:1], user="root")
    store.sh(name, f"for link in /shared/inner /etc /root /later; do rm -rf $link; ln -s {victim} $link; done")

    assert store.sh(name, "id -u") == "0"
    assert "symbolic link" in store.refused("sandbox", name=name, volumes=volumes)
    assert "symbolic link" in store.refused("sandbox", name="other", image="host", volumes=volumes[1:])
    store.do("sandbox", name=name, tmpfs=["/later/mounted"], workdir="/root/made")
    controller = store.controller()
    (controller.folder / "hello.sh").write_text("#!/bin/sh\ncat /etc/passwd\n")
    run = controller.tasks([{"script": "hello.sh", "ignore_errors": True, "ignore_unreachable": True}], sandbox=name)
    assert "4242" not in run.output
    assert not any(each.endswith("/passwd") for each in store.info(name, logs=True, changes=True)["changes"]["added"])
    store.do("image", name="saved", from_sandbox=name)
    assert node.run(["grep", "-rl", "x:4242", f"{store.state_dir}/layers"], check=False).stdout == ""
    store.do("sandbox", name=name, state="absent")
    assert node.sh(listing, victim) == before


def test_another_user_can_neither_enter_nor_read(own_node, user):
    own_node.add_user("eve")
    store = Store(own_node, user)
    own_node.sh('chmod 755 "$1" "$1/.."', store.state_dir)
    name = store.start(env={"TOKEN": "hunter2"})
    store.sh(name, "echo $TOKEN >/file")
    pid = store.info(name)["pid"]
    attempts = [
        f"grep -r hunter2 {store.state_dir}/sandboxes",
        f"cat /proc/{pid}/environ",
        f"cat /proc/{pid}/root/file",
        f"nsenter --target {pid} --user --mount cat /file",
        f"sh {store.program} exec {name} -- cat /file",
    ]
    for attempt in attempts:
        assert "hunter2" not in own_node.run(["sh", "-c", attempt], "eve", check=False).stdout
        assert "hunter2" in own_node.run(["sh", "-c", attempt], user, check=False).stdout, attempt


def test_secrets_reach_no_process_list_log_or_result(own_node):
    store = Store(own_node, USER)
    syslog = own_node.command(["busybox", "syslogd", "-n", "-O", "/tmp/syslog"])
    with subprocess.Popen(["timeout", "300", *syslog]) as logger:
        wait_until(lambda: own_node.path("/dev/log").exists())
        options = {"image": "host", "env": {"TOKEN": "hunter2"}, "state_dir": store.state_dir}
        listing = "sleep 1; test $TOKEN = $(cat)"
        tasks = [
            {"cordon.linux.sandbox": {"name": "box", **options}},
            {"cordon.linux.sandbox": {"name": "box", **options, "env": {"TOKEN": "hunter22"}}},
            {"cordon.linux.sandbox_info": {"logs": True, "state_dir": store.state_dir}},
            {"cordon.linux.run": {"command": ["sh", "-c", listing], "stdin": "hunter2", **options}},
            {"ping": {"data": "control"}},
        ]
        spy = own_node.command(
            ["sh", "-c", "until [ -e /tmp/enough ]; do ps -e -ww -o args; sleep 0.1; done >/tmp/seen"]
        )
        with subprocess.Popen(spy):
            run = store.controller().tasks(tasks, "--diff", "-vvv", check=False)
            own_node.write("/tmp/enough", "")
        (pid,) = (pid for pid, args in processes(own_node).items() if args.startswith("busybox syslogd"))
        own_node.sh('kill "$1"', pid)
        logger.wait()
    logged, seen = (own_node.path(f"/tmp/{name}").read_text() for name in ("syslog", "seen"))
    assert run.rc == 0, run.output
    assert "data=control" in logged
    assert listing in seen
    assert "hunter2" not in logged + seen + run.output
