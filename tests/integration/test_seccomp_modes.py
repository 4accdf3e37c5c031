"""seccomp_mode in running sandboxes, and the policies that are learned there."""

import errno
import json
import os
import re
import subprocess

import pytest

from plugins.module_utils._keeper.recorder import MAX_DETAILED
from plugins.plugin_utils._policies.definition import from_document
from tests.support.node import USER, wait_until
from tests.support.stores import keeper_pid

as_root = pytest.mark.parametrize("user", ["root"])
as_user = pytest.mark.parametrize("user", [USER])
each_way = pytest.mark.parametrize(
    ("user", "runtime"),
    [
        ("root", "runc"),
        (USER, "crun"),
        pytest.param("root", "crun", marks=pytest.mark.thorough),
        pytest.param(USER, "runc", marks=pytest.mark.thorough),
    ],
)

# Makes harmless calls, and prints how each one ended.
PROBE = """
import errno, json, os, socket, threading

def outcome(action, *arguments):
    try:
        action(*arguments)
    except OSError as error:
        return errno.errorcode[error.errno]
    return "ok"

thread = threading.Thread(target=outcome, args=(os.getpriority, 0, 0))
thread.start()
thread.join()
sockets = [outcome(socket.socket, family) for family in (socket.AF_UNIX, socket.AF_VSOCK)]
print(json.dumps([outcome(os.getpriority, 0, 0), outcome(os.getsid, 0), *sockets]))
"""
VSOCK = {"names": ["socket"], "args": [{"index": 0, "value": 40}]}


def deploy(store, name, **document):
    return store.do("seccomp_policy", name=name, _definition=json.dumps(from_document(document, "test")[0]))


def calls(store, sandbox, kind):
    return {each["name"]: each["count"] for each in store.info(sandbox)["seccomp_calls"][kind]}


def listener_pid(store, sandbox):
    keeper = keeper_pid(store.node, store.info(sandbox)["pid"])
    return int(store.node.run(["pgrep", "--parent", keeper, "cordon-listener"]).stdout)


@each_way
def test_explain_and_learn_deny_what_enforce_denies_and_record_it(store, runtime):
    deploy(store, "p", deny=[{"names": "getpriority", "errno": "EROFS"}])
    options = {"image": "host", "runtime": runtime, "seccomp": "p", "command": ["python3", "-c", PROBE]}
    runs = {mode: store.do("run", seccomp_mode=mode, **options) for mode in ("enforce", "explain", "learn")}
    assert [json.loads(each["stdout"]) for each in runs.values()] == [["EROFS", "ok", "ok", "EAFNOSUPPORT"]] * 3
    common = {"program": "python3", "reason": "policy"}
    denied = [
        {"name": "getpriority", "count": 2, "error": "EROFS", "allow": "getpriority", **common},
        {"name": "socket", "count": 1, "error": "EAFNOSUPPORT", "allow": VSOCK, **common},
    ]
    assert runs["enforce"]["seccomp_calls"] == {"used": [], "denied": []}
    assert runs["explain"]["seccomp_calls"] == {"used": [], "denied": denied}
    assert runs["learn"]["seccomp_calls"]["denied"] == denied
    used = {each["name"]: each["count"] for each in runs["learn"]["seccomp_calls"]["used"]}
    assert (used["getsid"], used["read"], "getpriority" in used, "sync" in used) == (1, None, False, False)

    deploy(store, "mended", base="p", allow=[each["allow"] for each in denied])
    mended = store.do("run", **{**options, "seccomp": "mended", "seccomp_mode": "explain"})
    assert mended["seccomp_calls"]["denied"] == []


@as_user
def test_a_task_that_fails_is_told_what_was_denied_during_it(store):
    deploy(store, "p", deny=["getpriority", "getsid"])
    name = store.start("host", seccomp="p", seccomp_mode="explain")
    python = "python3 -c 'import os; os.{}'".format
    tasks = [
        {"name": "earlier", "shell": python("getsid(0)") + " || true"},
        {"name": "module", "command": python("getpriority(0, 0)")},
        {"name": "cold", "command": python("getpriority(0, 0)"), "vars": {"cordon_warm": False}},
        {"name": "raw", "raw": python("getpriority(0, 0)")},
        {"name": "unrelated", "command": "false"},
    ]
    run = store.controller().tasks([{**each, "ignore_errors": True} for each in tasks], sandbox=name)
    line = "Seccomp denied getpriority (EPERM in python3). To permit that, use a policy with base: p and"
    line += ' allow: ["getpriority"].'
    assert [run[each]["msg"].splitlines()[-1] for each in ("module", "cold")] == [line] * 2
    assert (run["module"]["rc"], run["raw"]["stderr"].splitlines()[-1]) == (1, line)
    assert "Seccomp" not in json.dumps([run["earlier"], run["unrelated"]])
    assert store.run(name, python("getpriority(0, 0)")).stderr.endswith(f"cordon: warning: {line}\n")
    assert calls(store, name, "denied") == {"getpriority": 4, "getsid": 1}

    store.do("sandbox", name=name, state="restarted")
    assert calls(store, name, "denied") == {}
    options = {"image": "host", "seccomp": "p", "seccomp_mode": "explain", "command": python("getpriority(0, 0)")}
    assert store.refused("run", **options).endswith(line)
    flags = ["--seccomp=p", "--seccomp-mode=learn", "host", "sh", "-c", python("getpriority(0, 0)")]
    done = store.node.run([store.program, "run", *flags], store.user, check=False)
    assert (done.returncode, line in done.stderr, " execve " in done.stderr) == (1, True, True)
    done = store.node.run([store.program, "--json", "run", *flags], store.user, check=False)
    assert [each["name"] for each in json.loads(done.stdout)["seccomp_calls"]["denied"]] == ["getpriority"]


@each_way
def test_what_is_learned_adds_up_and_becomes_a_policy(store, runtime):
    options = {"name": "web", "image": store.image("busybox"), "command": "sh -c 'sync; exec sleep 600'"}
    store.do("sandbox", **options, runtime=runtime, seccomp_mode="learn")
    store.sh("web", "ionice")
    store.do("sandbox", name="web", state="restarted")
    store.sh("web", "ionice")
    wait_until(lambda: calls(store, "web", "used").get("sync") == 2)
    assert calls(store, "web", "used")["ioprio_get"] == 2

    def learn(name="shop", **more):
        return store.do("seccomp_policy", name=name, from_sandbox="web", **more)

    predicted = learn(check_mode=True)
    assert "is still learning" in str(predicted["warnings"])
    assert ("ptrace: allow" in predicted["diff"]["before"], "ptrace" in predicted["lost"]) == (True, True)
    store.do("sandbox", name="web", state="stopped")
    learned = learn()
    assert (learned["changed"], learn()["changed"]) == (True, False)
    assert learned["learned"]["allowed"] < learned["learned"]["base_allowed"] / 2
    assert {"@debug", "@network"} <= set(learned["learned"]["closed"])
    narrow = learn("narrow", scope="command")["policy"]["allowed"]
    assert ("sync" in narrow, "ioprio_get" in narrow, "ioprio_get" in learned["policy"]["allowed"]) == (
        True,
        False,
        True,
    )
    deploy(store, "no-sync", deny=["sync"])
    assert "used sync, which the base no-sync denies" in str(learn("other", base="no-sync")["warnings"])

    # It holds under the other runtime, and for a process whose filter is loaded before it gives up its privileges.
    other = {"runc": "crun", "crun": "runc"}[runtime]
    store.do("sandbox", **options, runtime=other, seccomp="shop", new_privileges="always", user="guest")
    store.sh("web", "ionice")
    assert "Operation not permitted" in store.run("web", "renice -n 1 -p $$").stderr
    again = learn()
    assert (again["changed"], again["learned"], again["profile"]) == (False, learned["learned"], learned["profile"])
    store.do("sandbox", name="web", seccomp_mode="learn")
    store.run("web", "renice -n 1 -p $$")
    assert "denied getpriority, and a denied call is not learned" in str(learn()["warnings"])


@as_user
def test_a_play_learns_a_policy_for_its_tasks_and_keeps_it_as_a_profile(store):
    controller = store.controller()
    inside = {"ansible_connection": "cordon.linux.sandbox", "cordon_sandbox": "web"}
    work = [
        {"copy": {"content": "{{ 100000 | random }}", "dest": "/tmp/file"}, "vars": inside},
        {"command": "cat /tmp/file", "vars": inside},
    ]
    web = {"name": "web", "image": "host", "state_dir": store.state_dir}
    shop = {"name": "shop", "state_dir": store.state_dir}
    keep = {
        "content": "{{ [shop.profile] | cordon.linux.merge_seccomp | to_nice_json }}",
        "dest": "{{ playbook_dir }}/p",
    }
    tasks = [
        {"cordon.linux.sandbox": {**web, "seccomp_mode": "learn"}},
        *work,
        {"name": "learn", "cordon.linux.seccomp_policy": {**shop, "from_sandbox": "web"}, "register": "shop"},
        {"copy": keep, "delegate_to": "localhost"},
        {"name": "deploy", "cordon.linux.seccomp_policy": {**shop, "src": "p"}},
        {"cordon.linux.sandbox": {**web, "seccomp": "shop"}},
        *work,
    ]
    run = controller.tasks(tasks)
    assert "Seccomp policy" not in run.output
    assert json.loads((controller.folder / "p").read_text()) == run["learn"]["profile"]
    assert set(run["deploy"]["gained"] + run["deploy"]["lost"]).isdisjoint(run["learn"]["policy"]["allowed"])


@as_root
def test_mistakes_are_named(store):
    def refused(**options):
        return store.refused("seccomp_policy", name="p", from_sandbox="web", **options)

    assert "There is no sandbox 'web'" in refused()
    assumed = store.do("seccomp_policy", name="p", from_sandbox="web", check_mode=True)
    assert (assumed["changed"], "Check mode assumes" in str(assumed["warnings"])) == (True, True)
    store.start(name="web")
    assert "has learned no calls. Start it with seccomp_mode: learn" in refused()
    store.start(name="web", seccomp_mode="learn")
    assert "no command of its own" in refused(scope="command")
    assert "mutually exclusive" in refused(allow=["sync"])
    assert "There is no seccomp policy 'nope'" in refused(base="nope")
    store.start(name="web", seccomp_mode="learn", command="sleep 600", healthcheck={"test": "true"})
    narrowed = store.do("seccomp_policy", name="p", from_sandbox="web", scope="command")
    assert "leaves out the calls of the health check" in str(narrowed["warnings"])
    assert "missing parameter" in store.refused("seccomp_policy", name="p", scope="all")
    for gvisor in ({"runtime": "runsc"}, {"profile": "strict"}):
        message = store.refused("run", image="host", command="true", seccomp_mode="explain", **gvisor)
        assert "cannot work under gVisor" in message


@pytest.mark.parametrize("runtime", ["runc", pytest.param("crun", marks=pytest.mark.thorough)])
def test_a_runtime_that_knows_no_listener_fails_the_start(own_node, runtime):
    """A script stands in for a release that ignores listenerPath. crun then carries on, and runc does not."""
    real = own_node.sh('command -v "$1"', runtime).strip()
    script = f'#!/bin/sh\nsed -i s/listenerPath/ignored/ /dev/shm/runtime/config.json\nexec {real} "$@"\n'
    own_node.write(f"/usr/local/sbin/{runtime}", script, 0o755)
    result = own_node.module("sandbox", name="web", image="host", runtime=runtime, seccomp_mode="explain")
    assert "need runc 1.1 or crun 1.0" in result["msg"]
    assert own_node.module("sandbox_info")["sandboxes"] == []


FLOOD = """
import ctypes, itertools, os, socket
for _ in range(3):
    os.fork()
libc = ctypes.CDLL(None)
for number in itertools.count(100):
    libc.prctl(15, b"{{%d}}\\x1b[2J" % number)
    libc.socket(number, 1, 0)
    libc.mount(1, 1, 1, 0, 1)
"""


@as_user
def test_a_flood_of_denials_is_bounded_and_starves_no_request(store):
    name = store.start("host", seccomp_mode="explain", command=["python3", "-c", FLOOD])
    status = store.node.path(f"/proc/{listener_pid(store, name)}/status")

    def memory_after(denials):
        wait_until(lambda: sum(each["count"] for each in store.info(name)["seccomp_calls"]["denied"]) > denials, 200)
        return next(int(line.split()[1]) for line in status.read_text().splitlines() if line.startswith("RssAnon"))

    earlier = memory_after(2000)
    said = store.run(name, "unshare --user true").stderr
    assert ("Operation not permitted" in said, len(said) < 2000) == (True, True)
    assert memory_after(12000) - earlier < 512
    denied = store.info(name)["seccomp_calls"]["denied"]
    assert len(denied) <= MAX_DETAILED + 3
    assert {each["name"] for each in denied} == {"mount", "socket", "unshare"}
    assert set("".join(each["program"] for each in denied)).isdisjoint("{}\x1b")
    store.do("sandbox", name=name, state="stopped")
    assert store.info(name)["exit_code"] == 143


AFTER_THE_LISTENER = """
import ctypes, os, sys, time
libc = ctypes.CDLL(None, use_errno=True)
print("ready", flush=True)
while libc.unshare(0x10000000) and ctypes.get_errno() == 1:
    time.sleep(0.02)
unshared = ctypes.get_errno()
allow = (ctypes.c_uint64 * 1)(0x7FFF0000 << 32 | 6)
libc.syscall({seccomp}, 1, 8, (ctypes.c_uint64 * 2)(1, ctypes.addressof(allow)))
with open("/out/errors", "w") as stream:
    stream.write("%d %d" % (unshared, ctypes.get_errno()))
time.sleep(600)
"""


@each_way
def test_without_its_listener_nothing_is_allowed_and_the_sandbox_ends(store, runtime):
    script = AFTER_THE_LISTENER.format(seccomp={"x86_64": 317, "aarch64": 277}[os.uname().machine])
    folder = store.node.new_folder(store.user)
    options = {"runtime": runtime, "volumes": [f"{folder}:/out"], "command": ["python3", "-c", script]}
    name = store.start("host", seccomp_mode="explain", **options)
    wait_until(lambda: "ready" in store.info(name, logs=True)["logs"])
    listener, keeper = listener_pid(store, name), keeper_pid(store.node, store.info(name)["pid"])
    assert store.node.sh('ps -o uid= -p "$1"', listener).strip() != "0"
    # The keeper is paused, to show what holds in the moment before it acts.
    store.node.sh('kill -STOP "$1"; kill -KILL "$2"', keeper, listener)
    try:
        errors = store.node.path(f"{folder}/errors")
        assert wait_until(lambda: errors.exists() and errors.read_text()) == f"{errno.ENOSYS} {errno.ENOSYS}"
    finally:
        store.node.sh('kill -CONT "$1"', keeper)
    wait_until(lambda: store.info(name)["status"] == "stopped")
    assert "its seccomp listener was killed" in store.run(name, "true").stderr


@as_root
def test_a_call_that_cannot_be_recorded_is_not_made(store):
    name = store.start(seccomp_mode="learn")
    listener = listener_pid(store, name)
    store.node.run(["prlimit", f"--pid={listener}", "--fsize=1"])  # As if the disk were full.
    assert store.run(name, "ionice").returncode
    wait_until(lambda: store.info(name)["status"] == "stopped")
    assert "its seccomp listener failed: " in store.run(name, "true").stderr
    assert "ioprio_get" not in calls(store, name, "used")


@as_root
def test_the_listener_reads_no_memory_of_the_sandbox(store):
    name = store.start(seccomp_mode="learn")
    argv = store.node.command(["strace", "-p", listener_pid(store, name)])
    with subprocess.Popen(argv, stderr=subprocess.PIPE, text=True) as tracer:
        assert "attached" in tracer.stderr.readline()
        assert store.run(name, "mkdir /a/path/in/memory; mount -t tmpfs none /tmp").returncode
        store.do("sandbox", name=name, state="stopped")
        trace = tracer.stderr.read()
    assert set(re.findall(r'^openat\(\w+, "(?:/proc/\d+/)?([^"]+)', trace, re.MULTILINE)) == {"status", "comm"}
    assert "SECCOMP_IOCTL_NOTIF_RECV" in trace
    assert not re.search("process_vm|ptrace|pidfd_getfd|a/path", trace)
