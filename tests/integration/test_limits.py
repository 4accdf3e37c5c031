"""Limits, usage and logs. tests/vm/test_cgroup_v2.py has the same for an ordinary user."""

import json
from contextlib import closing

import pytest

from tests.support import limits
from tests.support.node import USER, wait_until
from tests.support.stores import Store, install_runsc


@pytest.fixture(scope="module")
def user():
    return "root"


@pytest.mark.parametrize(("check", "runtime"), [(limits.check_memory, "crun"), (limits.check_processes, "runc")])
def test_a_hog_is_stopped_while_its_neighbour_works(store, check, runtime):
    check(store, runtime=runtime)


def test_cpu_time_is_rationed_and_the_cgroups_go_with_the_sandbox(store):
    name = limits.check_cpu(store)
    groups = json.loads(store.node.path(f"{store.state_dir}/sandboxes/{name}/cgroups.json").read_text()).values()
    quotas = store.node.sh('for each; do cat "$each/cpu.cfs_quota_us" "$each/cpu.max" || true; done', *groups)
    assert quotas.split()[0] == "20000"
    store.do("sandbox", name=name, state="stopped")
    assert not any(store.node.path(each).exists() for each in groups)


def test_gvisor_is_held_to_a_memory_limit(store):
    name = store.start(runtime="runsc", limits={"memory": "128m"}, command=["sh", "-c", limits.HOG.format(512)])
    wait_until(lambda: store.info(name)["status"] == "stopped")
    assert store.info(name)["oom_killed"]


def test_the_runtimes_own_threads_do_not_keep_a_small_limit_from_starting(store):
    name = store.start(runtime="runc", limits={"pids": 3}, command=["echo", "ran"])
    assert wait_until(lambda: store.info(name, logs=True)["logs"]) == "ran\n"


def test_open_files_are_limited(store):
    assert store.sh(store.start(limits={"nofile": 50}), "ulimit -Sn; ulimit -Hn").split() == ["50", "50"]
    assert "hard limit" in store.refused("sandbox", name="box", image="host", limits={"nofile": 2**40})


def test_a_limit_that_cannot_be_had_is_an_error(node):
    with closing(Store(node, USER)) as store:
        assert "Delegate=" in store.refused("sandbox", name="box", image="host", limits={"memory": "64m"})
        assert store.do("sandbox_info")["sandboxes"] == []


def test_usage_and_the_exit_status_need_no_limit(store):
    name = store.start(command=["sh", "-c", "sleep 600 & until test -e /go; do sleep 0.05; done; exit 7"])
    usage = store.info(name)["usage"]
    assert usage["memory"] > 0
    assert 3 <= usage["pids"] <= 4
    store.run(name, "touch /go")
    wait_until(lambda: store.info(name)["status"] == "stopped")
    assert [store.info(name)[key] for key in ("exit_code", "oom_killed", "usage")] == [7, False, {}]


def test_logs_keep_the_last_output_within_two_megabytes(store):
    name = store.start(command=["sh", "-c", "echo first; yes | head -c 9000000; echo last >&2"])
    wait_until(lambda: store.info(name)["status"] == "stopped")
    logs = store.info(name, logs=True)["logs"]
    assert logs.endswith("y\nlast\n")
    assert "first" not in logs
    assert 0.9 * limits.MEGABYTE < len(logs) <= 2 * limits.MEGABYTE


@pytest.mark.parametrize("option", [{"autostart": True}, {"restart_policy": "always"}], ids=str)
def test_what_needs_systemd_is_refused_without_it(store, option):
    assert "needs systemd" in store.refused("sandbox", name="box", image="host", **option)
    assert store.do("sandbox_info")["sandboxes"] == []


@pytest.mark.parametrize(("runtime", "cpus"), [("runc", 0.01), ("crun", 0.01), ("runsc", 0.1)])
def test_a_missing_command_is_an_error_however_slowly_the_sandbox_starts(store, runtime, cpus):
    install_runsc(store.node)
    options = {"name": "a", "image": store.image("busybox"), "runtime": runtime, "limits": {"cpus": cpus}}
    for program in ("/missing", "/etc/passwd"):
        assert f"Cannot run the command '{program}'" in store.refused("sandbox", command=[program], **options)
    started = store.do("sandbox", command=["sleep", "600"], **options)
    assert "had not begun" not in str(started.get("warnings"))
