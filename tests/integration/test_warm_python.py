"""A warm run cannot be told from a cold one, and a warm Python that misbehaves harms nothing."""

import os
import signal
import subprocess
from contextlib import closing
from pathlib import Path

import ansible.module_utils.errors
import pytest
import yaml

from tests.support import warm_and_cold
from tests.support.node import USER, wait_until
from tests.support.stores import Store
from tests.support.warm_and_cold import EVALUATE, SELF_PORTRAIT, code, evaluate

LEAVE_TRACES = """
import builtins, json
os.environ["TRACE"] = builtins.trace = json.trace = "1"
os.chdir("/tmp")
os.umask(0o777)
sys.modules["ansible.module_utils.basic"].trace = 1
"""
FIND_TRACES = """
import builtins, json
marked = [builtins, json, sys.modules["ansible.module_utils.basic"]]
result = [os.environ.get("TRACE"), os.getcwd(), os.umask(0), [each for each in marked if hasattr(each, "trace")]]
"""
MISS_AN_END = """
import selectors, subprocess
from ansible.module_utils.basic import AnsibleModule
idle, polls, select = [], [], selectors.PollSelector.select
def poll(process):
    polls.append(process.wait())
    return polls[-1] if polls[1:] else None
def counted(selector, timeout):
    idle.extend([] if selector.get_map() else [timeout])
    return select(selector, 60 if selector.get_map() else 0)
subprocess.Popen.poll, selectors.PollSelector.select = poll, counted
result = [AnsibleModule({"code": {}}).run_command(["echo", "x"]), len(idle)]
"""
COUNT_FORKS = """
from ansible.module_utils.basic import AnsibleModule
forks, run = [], AnsibleModule({"code": {}}).run_command
os.register_at_fork(before=lambda: forks.append(1))
os.umask(0o027)
result = [[run(["sh", "-c", "umask"], umask=umask)[1], len(forks)] for umask in (None, 0o077)]
"""


@pytest.fixture(scope="module")
def store(node):
    with closing(Store(node, USER)) as shared:
        yield shared


@pytest.mark.parametrize("runtime", ["runc", "runsc"])
def test_a_warm_run_is_like_a_cold_one(store, runtime):
    name = store.start("host", runtime=runtime, workdir="/var", env={"FROM": "sandbox"}, limits={"nofile": 999})
    settings = {
        "plain": {},
        "environment": {"environment": {"ODD": 'it\'s "$HOME"\n`x`', "EMPTY": "", "TZ": "EST5"}},
        "other user": {"become": True, "become_user": "nobody", "become_method": "cordon.linux.sandbox"},
        "start-up variable": {"environment": {"PYTHONPATH": "/opt"}},
    }
    tasks = []
    for way in ("warm", "cold"):
        chosen = {"vars": {"cordon_warm": way == "warm"}}
        tasks += [code(f"{way} {each}", SELF_PORTRAIT, **keywords, **chosen) for each, keywords in settings.items()]
    run = evaluate(store, name, tasks)
    for each in settings:
        assert run[f"warm {each}"]["result"] == run[f"cold {each}"]["result"]
        assert (run[f"warm {each}"]["warm"], run[f"cold {each}"]["warm"]) == (each != "start-up variable", False)
    warm_and_cold.compare_endings(store, name)


@pytest.mark.parametrize("seed", [0, *(pytest.param(each, marks=pytest.mark.thorough) for each in (1, 2, 3))])
def test_a_warm_module_sees_every_change_as_a_cold_one_does(node, seed):
    with closing(Store(node, "root")) as roots:
        warm_and_cold.compare_after_changes(roots, warm_and_cold.start(roots), "/usr/bin/python3", seed)


def test_an_untested_python_runs_cold_and_is_asked_only_once(store):
    name = store.start("debian")
    pretend = "import sys; sys.abiflags = 't'; sys.argv[1:] and print(file=open('/asked', 'a'))"
    store.sh(name, f'echo "{pretend}" >/usr/lib/python3/dist-packages/free_threaded.pth')
    run = evaluate(store, name, [code(each, "result = open('/asked').read()") for each in ("first", "second")])
    assert (run["second"]["warm"], run["second"]["result"]) == (False, "\n")


def test_nothing_passes_between_tasks_and_changes_are_noticed(store):
    site = "/usr/local/lib/python3.11/dist-packages"
    run = evaluate(
        store,
        store.start("debian"),
        [
            code("leave", LEAVE_TRACES + "result = os.getppid()"),
            code("find", FIND_TRACES),
            code("same parent", "result = os.getppid()"),
            {"raw": f"mkdir -p {site} /opt/lib; echo /opt/lib >{site}/more.pth; echo x = 7 >/opt/lib/fresh.py"},
            code("library", "import fresh; result = [fresh.x, os.getppid()]"),
            {"raw": "cd /usr/bin; cp python3.11 new; mv new python3.11"},
            code("upgraded", "result = os.readlink('/proc/self/exe')"),
            {"raw": "usermod --append --groups staff root"},
            code("groups", "result = os.getgroups()"),
        ],
    )
    assert run["find"]["result"] == [None, "/", 0o022, []]
    assert run["same parent"]["result"] == run["leave"]["result"]
    assert run["library"]["result"][0] == 7
    assert run["upgraded"]["result"] == "/usr/bin/python3.11"
    assert 50 in run["groups"]["result"]
    assert all(run[name]["warm"] for name in ("find", "library", "upgraded", "groups"))


def test_a_playbooks_own_module_utils_win_over_the_warm_ones(store):
    name = store.start("host")
    evaluate(store, name, [code("first", "")])
    controller = store.controller()
    original = Path(ansible.module_utils.errors.__file__).read_text()
    for path, text in {"library/evaluate.py": EVALUATE, "module_utils/errors.py": original + "\nMINE = 1\n"}.items():
        (controller.folder / path).parent.mkdir()
        (controller.folder / path).write_text(text)
    mine = [code("mine", "result = hasattr(sys.modules['ansible.module_utils.errors'], 'MINE')")]
    overridden, usual = controller.tasks(mine, sandbox=name)["mine"], evaluate(store, name, mine)["mine"]
    assert [(each["result"], each["warm"]) for each in (overridden, usual)] == [(True, True), (False, True)]


def test_a_python_that_cannot_share_payloads_still_runs_modules(store):
    name = store.start("debian")
    store.sh(name, "echo 'import os; del os.memfd_create' >/usr/lib/python3/dist-packages/older.pth")
    run = evaluate(store, name, [code(each, "result = hasattr(os, 'memfd_create')") for each in ("first", "second")])
    assert (run["second"]["result"], run["second"]["warm"]) == (False, True)


def test_run_command_does_not_idle_after_just_missing_an_end(store):
    tasks = [code("first", ""), code("warm", MISS_AN_END), code("cold", MISS_AN_END, vars={"cordon_warm": False})]
    run = evaluate(store, store.start("host"), tasks)
    assert (run["warm"]["result"], run["cold"]["result"]) == ([[0, "x\n", ""], 0], [[0, "x\n", ""], 1])


def test_run_command_copies_its_process_only_to_set_a_umask(store):
    tasks = [code(way, COUNT_FORKS, vars={"cordon_warm": way == "warm"}) for way in ("warm", "cold")]
    run = evaluate(store, store.start("host"), tasks)
    assert run["warm"]["result"] == [["0027\n", 0], ["0077\n", 1]]
    assert [umask for umask, _ in run["cold"]["result"]] == ["0027\n", "0077\n"]


def test_tasks_that_arrive_together_run_together(store):
    inside = {"ansible_connection": "cordon.linux.sandbox", "cordon_sandbox": store.start("host")}
    controller = store.controller(**inside)
    hosts = {f"host{number}": controller.host_vars for number in range(3)}
    (controller.folder / "inventory.yml").write_text(yaml.safe_dump({"nodes": {"hosts": hosts}}))
    # Each waits for the other two, so they can only finish together.
    meet = "touch /tmp/{{ inventory_hostname }}; until [ $(ls /tmp/host? | wc -l) = 3 ]; do sleep 0.05; done"
    run = controller.tasks([{"shell": meet, "timeout": 120}])
    assert [event["status"] for event in run.events] == ["ok"] * 3


def test_a_warm_python_that_dies_or_babbles_fails_the_task_once(store):
    count = "open('/count', 'a').write('x')\n"
    to_relay = "import time; out = open(f'/proc/{os.getppid()}/fd/1', 'wb', 0)\n"
    faults = {
        "it ended": "os.kill(os.getppid(), 9)",
        "not a frame": to_relay + "out.write(b'garbage!'); time.sleep(5)",
        "not its to send": to_relay + "out.write(b'G\\0\\0\\0\\2hi'); time.sleep(5)",
    }
    tasks = [code(name, count + text, ignore_errors=True) for name, text in faults.items()]
    run = evaluate(store, store.start("host"), [*tasks, code("after", "result = open('/count').read()")])
    for name in faults:
        assert name in run[name]["msg"]
        assert "not run again" in run[name]["msg"]
    assert run["after"]["result"] == "xxx"


def test_an_idle_python_that_is_stuck_or_gone_is_replaced(store):
    signal_it = "pkill -{} -f 'cordon-warm-pytho[n]$'"
    cold = {"vars": {"cordon_warm": False}}
    tasks = [code("first", ""), {"raw": signal_it.format("KILL"), **cold}, code("after kill", "")]
    tasks += [{"raw": signal_it.format("STOP"), **cold}, code("after stop", "")]
    run = evaluate(store, store.start("host"), tasks)
    assert run["after kill"]["warm"]
    assert run["after stop"]["warm"]


@pytest.mark.parametrize("runtime", ["auto", "runsc"])
def test_the_command_of_a_killed_python_ends_too(store, runtime):
    name, excused = store.start("host", runtime=runtime), {"ignore_errors": True}
    # A module's command has the fork between it and the warm Python.
    kill = "p=$PPID; {} sleep 1; kill -KILL $p; sleep 876; touch /late"
    tasks = [
        {"name": "background", "shell": "sleep 765 >/dev/null 2>&1 &"},
        {"name": "module", "shell": kill.format("p=$(cut -d' ' -f4 /proc/$p/stat);"), **excused},
        code("again", ""),
        {"name": "command", "raw": kill.format(""), **excused},
    ]
    run = evaluate(store, name, tasks)
    assert ["it ended" in run[each]["msg"] for each in ("module", "command")] == [True, True]
    wait_until(lambda: store.run(name, "pgrep -f 'sleep 87[6]'").returncode == 1)
    store.sh(name, "test ! -e /late; pgrep -f '^sleep 765'")


def test_an_interrupted_copy_leaves_nothing_but_an_async_job_keeps_its_folder(store):
    name, controller = store.start("host"), store.controller()
    folders = "find /root/.ansible/tmp -mindepth 1 {}"
    controller.tasks([{"shell": "sleep 2; touch /done", "async": 60, "poll": 0}], sandbox=name)
    wait_until(lambda: store.run(name, f'test -e /done && test -z "$({folders.format("")})"').returncode == 0)

    with open(controller.folder / "large", "wb") as large:
        large.truncate(512 << 20)
    inside = ["-c", "cordon.linux.sandbox", "-e", f"cordon_sandbox={name}"]
    copy = controller.command(["ansible", "node", *inside, "-m", "copy", "-a", "src=large dest=/large"])
    with subprocess.Popen(copy, stdin=subprocess.DEVNULL, start_new_session=True) as ansible_run:
        wait_until(lambda: store.run(name, folders.format("-type f -size +1M")).stdout, 120)
        os.killpg(ansible_run.pid, signal.SIGINT)
    wait_until(lambda: not store.sh(name, folders.format("")))
    store.sh(name, "test ! -e /large")


@pytest.mark.parametrize("warm", [True, False])
def test_a_task_that_times_out_is_hung_up(store, warm):
    name = store.start("host")
    run = evaluate(store, name, [{"command": "sleep 987", "timeout": 5, "ignore_errors": True}], cordon_warm=warm)
    assert "timed out" in run["command"]["msg"].lower() or "terminated" in run["command"]["msg"]
    wait_until(lambda: store.run(name, "pgrep -f '^sleep 987'").returncode == 1)


def test_workers_inherit_the_connection_after_a_sandbox_task(store):
    controller = store.controller()
    (controller.folder / "filter_plugins").mkdir()
    (controller.folder / "filter_plugins/loaded.py").write_text(
        "import sys\nclass FilterModule:\n    def filters(self): return {'loaded': sys.modules.__contains__}\n"
    )
    look = {"debug": {"msg": "{{ 'ansible_collections.cordon.linux.plugins.connection.sandbox' | loaded }}"}}
    manage = {"cordon.linux.sandbox": {"name": "absent", "state": "absent", "state_dir": store.state_dir}}
    run = controller.tasks([{"name": "before", **look}, manage, {"name": "after", **look}])
    assert (str(run["before"]["msg"]), str(run["after"]["msg"])) == ("False", "True")
