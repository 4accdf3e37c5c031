"""One pass over what depends on the processor. These are the only tests that a guest of another architecture runs."""

from contextlib import closing

import pytest

from plugins.module_utils._host.checks.finding import PROFILES
from tests.support.hosts import preflight
from tests.support.node import USER
from tests.support.stores import Store

from . import systems
from .disk import MACHINE

TASKS = """
- user: {name: builder}
- copy: {content: hello, dest: /etc/motd, owner: builder, mode: "0640"}
- name: look
  command: sh -c 'uname -m; cat /etc/motd; stat -c " %U" /etc/motd'
"""
PROBE = """
import errno, os, socket, threading
for attempt in (
    lambda: os.getpriority(os.PRIO_PROCESS, 0),
    lambda: socket.socket(socket.AF_VSOCK),
    lambda: os.unshare(os.CLONE_NEWUSER),
    lambda: threading.Thread().start(),
):
    try:
        attempt()
        print("ok")
    except OSError as error:
        print(errno.errorcode[error.errno])
"""


@pytest.fixture(scope="module")
def store(guest, user):
    with closing(Store(guest, user)) as own:
        yield own


def test_the_checks_pass_after_the_roles(store):
    result = preflight(store.node, store.user, profiles=list(PROFILES), require=["network", "networks", "outbound"])
    assert result["ready"], result["msg"]
    assert "under runc and under crun" in result["runtime"]["detail"]


def test_tasks_run_inside(store):
    run = store.controller().tasks(TASKS, sandbox=store.start("host"))
    assert run["look"]["stdout_lines"] == [MACHINE, "hello builder"]
    assert "builder" not in store.node.sh("cat /etc/passwd")


def test_a_system_boots(store):
    store.do("sandbox", name="machine", image=systems.deploy(store), profile="system")
    assert store.sh("machine", "systemctl is-system-running") == "running"


def test_a_call_is_denied_under_each_runtime(guest):
    policy = {"name": "p", "deny": [{"names": "getpriority", "errno": "EROFS"}]}
    expected = {"runc": "EROFS EAFNOSUPPORT EPERM ok", "crun": "EROFS EAFNOSUPPORT EPERM ok"}
    expected["runsc"] = "EPERM EPERM EPERM ok"
    with closing(Store(guest, USER)) as store:
        store.controller().tasks([{"cordon.linux.seccomp_policy": {**policy, "state_dir": store.state_dir}}])
        for runtime, outcomes in expected.items():
            options = {"image": "host", "profile": "strict", "seccomp": "p", "runtime": runtime}
            assert store.do("run", command=["python3", "-Sc", PROBE], **options)["stdout"].split() == outcomes.split()
