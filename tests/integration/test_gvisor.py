import hashlib
import json
import os
import re

import pytest

from plugins.module_utils._sandbox.spec.values import CAPABILITIES
from tests.support import artifacts
from tests.support.jobs import Jobs, running
from tests.support.node import USER, wait_until
from tests.support.quick_node import QuickNode

RANGELESS = "rangeless"
READER = {"SYS_ADMIN", "SYS_CHROOT", "SETUID", "SETGID", "DAC_READ_SEARCH"}


@pytest.fixture(scope="module")
def node():
    with QuickNode() as node:
        node.add_user(RANGELESS, subordinate_ids=False)
        yield node


@pytest.fixture(scope="module", params=["root", USER, RANGELESS])
def jobs(request, node):
    jobs = Jobs(node, request.param)
    yield jobs
    jobs.close()


@pytest.fixture(scope="module")
def own(node):
    jobs = Jobs(node, USER)
    yield jobs
    jobs.close()


@pytest.fixture(scope="module")
def strict(jobs):
    name = jobs.start(profile="strict", tmpfs=["/scratch"])
    return name, jobs.node.path(f"/proc/{jobs.info(name)['pid']}")


def capabilities(process):
    bits = int(re.search(r"CapBnd:\s*(\w+)", (process / "status").read_text())[1], 16)
    return {name for number, name in enumerate(CAPABILITIES.split()) if bits >> number & 1}


def test_the_promises_of_strict(jobs, strict):
    promises = {
        "dmesg | head -1 | grep -o gVisor": "gVisor",
        "id -u; id -G": "1000 1000",
        "grep ^Cap /proc/self/status | cut -f2 | sort -u": "0" * 16,
        "grep ' / ' /proc/mounts | cut -d' ' -f4 | cut -d, -f1": "ro",
        "touch /home/guest/x /x 2>&1 | wc -l": "2",
        "stat -fc %T /dev /sys /tmp /scratch": "tmpfs tmpfs tmpfs tmpfs",
        "touch /tmp/x /scratch/x && ls -A /sys /tmp": "/sys: /tmp: x",
        "ulimit -n; ulimit -Hn": "4096 4096",
        "ip -o link | cut -d: -f2": "lo",
        "nc -w 2 127.0.0.1 22 </dev/null || echo no sshd": "no sshd",
        "hostname": strict[0],
        f"uname -r | grep -cF {os.uname().release}": "0",
        "cat /proc/mounts /proc/self/mountinfo /proc/*/cmdline | grep -cE 'sr[v]/|sandboxe[s]|ssh[d] -f'": "0",
    }
    answers = jobs.run(strict[0], "; echo @; ".join(promises)).stdout.split("@")
    assert dict(zip(promises, (" ".join(each.split()) for each in answers), strict=True)) == promises


def test_the_policy_binds_the_command_and_a_warning_tells_where_it_does_not(own):
    assert own.cordon("run", "--profile", "strict", "busybox", "unshare", "-U", "true").returncode == 1
    started = own.do("sandbox", name="tasks", image="busybox", profile="strict")
    unfiltered = own.run("tasks", "unshare -U true").returncode == 0
    assert ("but not to tasks" in json.dumps(started.get("warnings"))) == unfiltered


def test_runsc_is_confined(jobs, strict):
    process = strict[1]
    assert (process / "cmdline").read_text().startswith("/gvisor/runsc")
    seen = set(os.listdir(process / "root"))
    assert seen == {"bundle", "dev", "gvisor", "mounts", "proc", "rootfs", "state", "tmp"}
    assert capabilities(process) == ({"SETFCAP"} if jobs.user == RANGELESS else READER)
    assert re.search(r"NoNewPrivs:\s1\nSeccomp:\s2", (process / "status").read_text())
    assert os.statvfs(process / "root/rootfs").f_flag & os.ST_RDONLY
    assert os.readlink(process / "ns/net") != os.readlink(f"/proc/{jobs.node.pid}/ns/net")

    for kind, flag in (("uid", "-u"), ("gid", "-g")):
        owner = int(jobs.node.sh(f"id {flag}", user=jobs.user))
        rows = [list(map(int, line.split())) for line in (process / f"{kind}_map").read_text().splitlines()]
        assert any(first <= owner < first + count for _, first, count in rows) == (jobs.user == RANGELESS)


def test_a_writable_root_serves_every_user_and_survives_a_stop(own):
    trap = "trap 'echo asked; exit 3' TERM; echo up; sleep 7301 & wait"
    name = own.start(runtime="runsc", command=["sh", "-c", trap])
    writer = capabilities(own.node.path(f"/proc/{own.info(name)['pid']}"))
    assert writer - READER == {"CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID"}
    own.sh(name, "umask 077; mkdir ~/d; echo mine >~/d/f; mv ~/d/f ~/d/g", "--user", "guest")
    own.output("stop", name)
    assert (own.output("logs", name), own.info(name)["exit_code"]) == ("up\nasked", 3)
    own.output("start", name)
    assert own.sh(name, "cd /home/guest/d; cat g; stat -c %U:%a g").split() == ["mine", "guest:600"]


def test_roots_files_stay_its_own_on_a_move_to_gvisor_and_back(own):
    name, deep = own.start(), "/d" * 1100
    own.sh(name, f"mkdir -p {deep}; touch {deep}/file /tool; chmod 4755 /tool; ln -s /tool /link")
    for runtime in ("runsc", "auto"):
        own.do("sandbox", name=name, runtime=runtime)
        assert own.sh(name, f"stat -c %u:%a / {deep}/file /tool /link").split() == ["0:755", "0:644", "0:4755", "0:777"]


def test_a_read_only_root_serves_private_files(own):
    own.node.sh("mkdir -p /srv/i/d; cp -a $1/. /srv/i; echo mine >/srv/i/d/f", artifacts.busybox_tree())
    own.node.sh("chown -R 1000:1000 /srv/i/d; chmod -R go= /srv/i/d; tar -cf /srv/i.tar -C /srv/i .")
    own.do("image", name="private", src="/srv/i.tar", remote_src=True)
    assert own.output("run", "--profile", "strict", "private", "cat", "/d/f") == "mine"
    assert own.cordon("run", "--profile", "strict", "--user", "7", "private", "cat", "/d/f").returncode == 1


def test_a_timeout_and_a_stop_end_what_ignores_signals(own):
    script = "trap '' TERM; setsid sleep 7302 & sleep 7302"
    name = own.start(profile="strict", command=["sh", "-c", script], stop_timeout=1, runsc_flags=["--dcache=7302"])
    assert running(own.node, "dcache=7302")
    own.output("stop", name)
    flags = ["--profile", "strict", "--runsc-flag=--dcache=7302", "--timeout", "1"]
    assert own.cordon("run", *flags, "busybox", "sh", "-c", script).returncode == 124
    assert not running(own.node, "dcache=7302")


def test_a_tampered_runsc_is_never_executed(own):
    path = f"{own.node.new_folder(USER)}/runsc"
    own.node.run(["install", "-m755", artifacts.runsc(), path], USER)
    pinned = {
        "runsc_path": path,
        "runsc_checksum": f"sha512:{hashlib.sha512(artifacts.runsc().read_bytes()).hexdigest()}",
    }
    name = own.start(profile="strict", **pinned)
    own.output("stop", name)
    own.node.write(path, f"#!/bin/sh\ntouch {path}.ran\n", 0o755)
    assert "not the pinned" in own.cordon("start", name).stderr
    assert "not the pinned" in own.refused("run", image="busybox", profile="strict", command=["true"], **pinned)
    assert not own.node.path(f"{path}.ran").exists()

    own.attempt("sandbox", name="unpinned", image="busybox", profile="strict", runsc_path=path)
    assert own.node.path(f"{path}.ran").exists()


def test_the_programs_beside_runsc_are_mounted_and_must_be_as_safe(own):
    folder = own.node.new_folder(USER)
    own.node.run(["install", "-m755", artifacts.runsc(), f"{folder}/runsc"], USER)
    options = {"name": "beside", "image": "busybox", "profile": "strict", "runsc_path": f"{folder}/runsc"}
    own.node.sh('mkdir -m 777 "$1/gvisor-bin"', folder, user=USER)
    assert f"may write to {folder}/gvisor-bin," in own.refused("sandbox", **options)
    own.node.sh('cd "$1/gvisor-bin"; chmod 755 .; install -m 777 /bin/true gvisor_sentry', folder, user=USER)
    assert f"may write to {folder}/gvisor-bin/gvisor_sentry" in own.refused("sandbox", **options)

    own.node.sh('cd "$1"; chmod 755 gvisor-bin/*; sha512sum runsc >runsc.sha512', folder, user=USER)
    assert "that it runs: gvisor-bin/gvisor_sentry" in json.dumps(own.do("sandbox", **options)["warnings"])
    assert own.node.path(f"/proc/{own.info('beside')['pid']}/root/gvisor/gvisor-bin/gvisor_sentry").exists()

    own.output("stop", "beside")
    own.node.sh('cd "$1"; sha512sum runsc gvisor-bin/* >runsc.sha512', folder, user=USER)
    assert "does not cover" not in json.dumps(own.do("sandbox", **options))


def test_the_debug_log_outlives_a_run_and_old_ones_go(own):
    own.node.sh('for n in $(seq 12); do mkdir -p "$1/runsc-debug/run-$n"; done', own.state_dir, user=USER)
    options = {
        "runsc_debug": True,
        "runsc_flags": ["--strace"],
    }
    result = own.do("run", image="busybox", profile="strict", command=["ls", "/etc"], **options)
    warnings = json.dumps(result["warnings"])
    folder = re.search(r"is in (/[\w/-]+)", warnings)[1]
    assert "getdents64" in own.node.sh('cat "$1"/*boot*', folder, user=USER)
    assert len(os.listdir(own.node.path(folder).parent)) == 10


def test_a_label_is_refused_where_selinux_cannot_apply_it(own):
    label = "system_u:system_r:container_engine_t:s0"
    options = {"image": "host", "profile": "strict", "command": ["true"], "selinux_label": label}
    assert "SELinux is not in use" in own.refused("run", **options)


def test_a_wrong_flag_is_named(own):
    done = own.cordon("run", "--profile", "strict", "--runsc-flag=--bogus", "busybox", "true")
    assert done.returncode == 125
    assert "-bogus. Check runsc_flags" in done.stderr


def test_a_private_volume_needs_the_owner(own):
    folder = own.node.new_folder(USER)
    flags = ["run", "--runtime", "runsc", "--volume", f"{folder}:/v"]
    assert "map_owner" in own.cordon(*flags, "busybox", "touch", "/v/f").stderr
    own.output(*flags, "--map-owner", "busybox", "touch", "/v/f")
    assert own.node.sh('stat -c %U "$1/f"', folder) == f"{USER}\n"


def test_a_private_network_uses_gvisors_own_stack(own):
    server = ["httpd", "-f", "-p", "8000", "-h", "/etc"]
    name = own.start(profile="strict", network="private", ports=["7303:8000"], command=server)
    assert "guest" in own.node.sh("timeout 60 sh -c 'until busybox wget -qO- 127.0.0.1:7303/group; do sleep .1; done'")
    assert ":1F40" not in own.node.path(f"/proc/{own.info(name)['pid']}/net/tcp6").read_text()


def test_a_range_too_small_for_nobody(node):
    node.add_user("few", subordinate_ids=False)
    node.sh("echo few:900000:2000 | tee -a /etc/subuid /etc/subgid")
    jobs = Jobs(node, "few")
    assert jobs.output("run", "--profile", "strict", "busybox", "stat", "-c", "%u", "/home/guest") == "1000"
    assert "full range" in jobs.cordon("run", "--profile", "strict", "--network", "private", "busybox", "id").stderr


def test_a_stop_signal_that_runsc_cannot_send_is_replaced_with_a_warning(own):
    config = {"Cmd": ["sh", "-c", "trap 'exit 7' TERM; echo ready; sleep 600 & wait"], "StopSignal": "SIGRTMIN+3"}
    own.do("image", name="halting", src=str(artifacts.busybox_tarball()), remote_src=True)
    path = own.node.path(f"{own.state_dir}/images/halting.json")
    path.write_text(json.dumps({**json.loads(path.read_text()), "config": config}))
    options = {"image": "halting", "runtime": "runsc", "use_entrypoint": True, "stop_timeout": 300}
    assert "SIGTERM will stop" in str(own.do("sandbox", name="halting", **options)["warnings"])
    wait_until(lambda: own.info("halting", logs=True)["logs"])
    assert own.do("sandbox", name="halting", state="stopped")["sandbox"]["exit_code"] == 7
