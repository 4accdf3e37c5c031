"""Policies in running sandboxes."""

import json
import secrets

import pytest

from plugins.module_utils._policies import needs
from plugins.plugin_utils._policies.definition import from_document
from tests.support import artifacts
from tests.support.node import wait_until
from tests.support.stores import install_runsc

PODMAN = "/usr/share/containers/seccomp.json"

# Makes harmless calls, and prints how each one ended.
PROBE = """
import errno, json, os, socket, subprocess, threading

def outcome(action):
    try:
        action()
    except OSError as error:
        return errno.errorcode[error.errno]
    return "ok"

def thread():
    started = threading.Thread()
    started.start()
    started.join()

def user_namespace():
    if subprocess.run(["unshare", "--user", "true"], capture_output=True).returncode:
        raise PermissionError(errno.EPERM, "")

print(json.dumps({
    "priority": outcome(lambda: os.getpriority(os.PRIO_PROCESS, 0)),
    "inet": outcome(lambda: socket.socket(socket.AF_INET)),
    "unix": outcome(lambda: socket.socket(socket.AF_UNIX)),
    "thread": outcome(thread),
    "userns": outcome(user_namespace),
}))
"""
DENIALS = [
    {"names": "getpriority", "errno": "EROFS"},
    {"names": "socket", "args": [{"index": 0, "value": 2}], "errno": "EACCES"},
]
UNDER_DEFAULT = {"priority": "ok", "inet": "ok", "unix": "ok", "thread": "ok", "userns": "EPERM"}
UNDER_DENIALS = {**UNDER_DEFAULT, "priority": "EROFS", "inet": "EACCES"}


class Workbench:
    """A store of the test's own, with one sandbox."""

    def __init__(self, node, user):
        self.node, self.user, self.state_dir = node, user, node.new_folder(user)

    def module(self, module, **options):
        return self.node.module(module, self.user, state_dir=self.state_dir, **options)

    def must(self, module, **options):
        result = self.module(module, **options)
        assert not result["failed"], result
        return result

    def policy(self, document, name="p"):
        return self.must("seccomp_policy", name=name, _definition=json.dumps(from_document(document, "test")[0]))

    def output(self, command, **options):
        """What a command prints as the first process of a fresh sandbox."""
        script = ["sh", "-c", '"$@" 2>&1; echo "ended $?"; exec sleep 600', "sh", *command]
        self.must("sandbox", name="box", recreate="always", command=script, **{"image": "host", **options})

        def finished():
            logs = self.must("sandbox_info", name="box", logs=True)["sandboxes"][0]["logs"]
            return logs if "ended " in logs else None

        printed, _, status = wait_until(finished, timeout=120).rpartition("ended ")
        assert status.strip() == "0", printed
        return printed

    def probe(self, **options):
        return json.loads(self.output(["python3", "-c", PROBE], **options))


@pytest.fixture
def bench(node, user):
    workbench = Workbench(node, user)
    yield workbench
    workbench.must("sandbox", name="box", state="absent")


as_root = pytest.mark.parametrize("user", ["root"])


@pytest.mark.main_case(user="alice")
def test_a_denied_call_fails_with_its_errno(bench):
    assert bench.probe() == UNDER_DEFAULT
    bench.policy({"allow": ["@namespaces"], "deny": DENIALS})
    for runtime in ("runc", "crun"):
        assert bench.probe(seccomp="p", runtime=runtime) == {**UNDER_DENIALS, "userns": "ok"}


@pytest.mark.parametrize("user", ["alice"])
def test_a_changed_policy_restarts_the_sandbox_and_binds_its_tasks(bench):
    options = {"name": "box", "image": "host", "seccomp": "child"}
    bench.policy({"base": "default"})
    bench.policy({"base": "p"}, name="child")
    bench.must("sandbox", **options)
    assert bench.policy({"deny": DENIALS})["policy"]["sandboxes"] == ["box"]
    assert "restarted" in bench.must("sandbox", **options)["actions"]
    assert not bench.must("sandbox", **options)["changed"]
    assert "in use by the sandbox box" in bench.module("seccomp_policy", name="child", state="absent")["msg"]

    tasks = [
        {"name": "module", "command": {"argv": ["python3", "-c", PROBE]}},
        {"name": "raw", "raw": "python3 -c 'import os; os.getpriority(0, 0)'", "failed_when": False},
    ]
    run = bench.node.controller(user="alice").tasks(
        tasks, sandbox="box", variables={"cordon_state_dir": bench.state_dir}
    )
    assert json.loads(run["module"]["stdout"]) == UNDER_DENIALS
    assert "Read-only file system" in run["raw"]["stdout"] + run["raw"]["stderr"]


def test_a_runc_that_cannot_load_a_policy_gets_a_remedy(own_node):
    bench = Workbench(own_node, "root")

    def failure(policy):
        return bench.module("run", image="host", command=["true"], runtime="runc", seccomp=policy)["msg"]

    bench.policy({"defaultAction": "SCMP_ACT_ALLOW", "flags": ["SECCOMP_FILTER_FLAG_LOG"]})
    if "supportedFlags" in own_node.sh("runc features"):  # From runc 1.2.
        assert failure("p") == ""
    else:
        assert "Take flags out" in failure("p")

    # Debian has no runc with this fault, so a script stands in for one.
    bench.policy({"deny": ["openat2"]})
    for release, policy, blamed in (("1.3.3-0ubuntu1", "p", True), ("1.3.3", "default", False), ("1.3.4", "p", False)):
        own_node.write("/usr/local/sbin/runc", f'#!/bin/sh\n[ "$1" = --version ] && echo runc version {release}', 0o755)
        assert ("Upgrade runc" in failure(policy)) == blamed


@as_root
def test_the_calls_that_deployment_asks_for_are_enough(bench):
    def allowing(names, default):
        rule = {"names": sorted(needs.names_here(f"execve {names}")), "action": "allow"}
        return bench.policy({"defaultAction": default, "syscalls": [rule]}, name=default)

    needed, tolerant = (" ".join(getattr(each, key) for each in needs.NEEDS) for key in ("calls", "tolerant"))
    assert "warnings" not in allowing(needed, "errno")
    bench.must("sandbox", name="box", image="host", seccomp="errno")
    controller = bench.node.controller(cordon_state_dir=bench.state_dir)
    controller.tasks([{"ping": None}, {"command": "true"}], sandbox="box")

    assert "rseq" in str(allowing(needed, "kill_process")["warnings"])
    assert "warnings" not in allowing(f"{needed} {tolerant}", "kill_process")
    bench.must("run", image="host", command=["true"], seccomp="kill_process", runtime="crun")


def test_a_policy_that_only_crun_can_start_needs_crun(own_node):
    bench = Workbench(own_node, "root")
    assert "only with crun" in str(bench.policy({"deny": ["fstatfs"]})["warnings"])
    bench.must("run", image="host", command=["true"], seccomp="p")
    own_node.sh("rm /usr/bin/crun")
    definition = json.dumps(from_document({"deny": ["fstatfs"]}, "test")[0])
    assert "or install crun" in bench.module("seccomp_policy", name="p", _definition=definition)["msg"]


EVERYDAY_WORK = """
useradd --create-home worker
test "$(su worker -c 'id -un') $(sudo -u worker id -un 2>/dev/null)" = "worker worker"
mkdir -p /tmp/hello/DEBIAN
printf '%s: %s\\n' Package hello Version 1 Architecture all Maintainer none Description test >/tmp/hello/DEBIAN/control
touch /tmp/hello/installed
dpkg-deb --build /tmp/hello /tmp/hello.deb >/dev/null
apt-get install --yes /tmp/hello.deb >/dev/null
test -e /installed
python3 -c 'import concurrent.futures as f; print(sum(f.ThreadPoolExecutor(4).map(abs, range(10))))'
"""


@as_root
def test_default_and_podmans_profile_run_apt_sudo_and_threads(bench):
    bench.must("image", name="debian", src=str(artifacts.debian_tarball()), remote_src=True)
    bench.policy(json.loads(bench.node.path(PODMAN).read_text()))
    for policy in ("default", "p"):
        assert bench.output(["sh", "-ec", EVERYDAY_WORK], image="debian", seccomp=policy).split()[-1] == "45"


@as_root
def test_gvisor_runs_threads_and_denies_with_eperm(bench):
    install_runsc(bench.node)
    gvisor = {"runtime": "runsc"}
    bench.policy({"base": "strict", "deny": DENIALS})
    assert bench.probe(seccomp="p", **gvisor) == {**UNDER_DEFAULT, "priority": "EPERM", "inet": "EPERM"}
    assert bench.probe(seccomp="default", **gvisor) == UNDER_DEFAULT


MODES = """
import os
for attempt in (
    lambda: os.open("/shared/plain", os.O_CREAT, 0o755),
    lambda: os.chmod("/shared/plain", 0o4755),
    lambda: os.chmod("/shared/plain", 0o2755, follow_symlinks=False),
    lambda: os.open("/shared/opened", os.O_CREAT, 0o4755),
    lambda: os.mknod("/shared/made", 0o104755),
):
    try:
        attempt()
        print("ok")
    except PermissionError:
        print("refused")
"""


@as_root
@pytest.mark.parametrize("policy", ["default", "unconfined"])
def test_no_setuid_file_reaches_a_volume_that_others_can_read(bench, policy):
    def attempts(folder):
        return bench.output(["python3", "-c", MODES], seccomp=policy, volumes=[f"{folder}:/shared"]).split()

    public = f"/srv/{secrets.token_hex(4)}"
    bench.node.run(["mkdir", "-m", "755", public])
    assert attempts(public) == ["ok"] + ["refused"] * 4
    assert bench.node.sh('find "$1" -perm /6000', public) == ""
    assert attempts(bench.node.new_folder()) == ["ok"] * 5
