"""Whatever is killed, lost or full, the next run converges and nothing that was stored is harmed."""

import itertools
import json
import os
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.support import artifacts
from tests.support.node import USER, wait_until
from tests.support.quick_node import QuickNode
from tests.support.stores import ModuleServer, Store, keeper_pid, processes, traces

BOX = {"name": "box", "image": "busybox"}
# For each operation: the module and its options, and what puts things back for the next try.
OPERATIONS = {
    "import": ("image", {"name": "new", "src": "/etc/ssh", "remote_src": True}, {"state": "absent"}),
    "save": ("image", {"name": "new", "from_sandbox": "box"}, {"state": "absent"}),
    "create": ("sandbox", {**BOX, "name": "new"}, {"state": "absent"}),
    "start": ("sandbox", BOX, {"state": "stopped"}),
    "stop": ("sandbox", {**BOX, "state": "stopped"}, {}),
    "restart": ("sandbox", {**BOX, "hostname": "changed"}, {"image": "busybox"}),
    "remove": ("sandbox", {"name": "new", "state": "absent"}, {"image": "busybox"}),
}


@pytest.fixture
def own_node():
    with QuickNode() as private:
        yield private


@pytest.fixture
def store(own_node, user):
    with closing(Store(own_node, user)) as own:
        own.sh(own.start(**BOX), "echo precious >/file")
        yield own


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.main_case(user="root", operation="create")
@pytest.mark.main_case(user="root", operation="import")
@pytest.mark.main_case(user="root", operation="remove")
@pytest.mark.main_case(user="root", operation="stop")
@pytest.mark.main_case(user=USER, operation="restart")
@pytest.mark.main_case(user=USER, operation="save")
@pytest.mark.main_case(user=USER, operation="start")
def test_a_kill_at_any_step_is_survived(store, operation):
    module, options, undoing = OPERATIONS[operation]
    if operation == "import":
        options = {**options, "src": str(artifacts.busybox_tree() / "etc")}
    with closing(ModuleServer(store)) as modules:

        def undo():
            modules.do(module, name=options["name"], **undoing)
            modules.do("prune")

        undo()
        before = traces(store)
        for step in itertools.count(1):
            if modules.do(module, fatal_step=step, **options):
                break
            modules.do(module, **options)
            assert not modules.do(module, **options)["changed"], step
            undo()
        assert step > 3
        undo()
        wait_until(lambda: not modules.do("prune")["changed"] and traces(store) == before)
        modules.do("sandbox", name="box")
    assert store.sh("box", "cat /file; sha256sum /bin/busybox").split()[:2] == ["precious", busybox_digest()]


def busybox_digest():
    return subprocess.check_output(["sha256sum", artifacts.busybox_tree() / "bin/busybox"], text=True).split()[0]


def test_a_killed_keeper_takes_its_sandbox_along_and_the_files_stay(store):
    limits = {"limits": {"pids": 100}} if store.user == "root" else {}
    store.start(**BOX, **limits)
    store.sh("box", "setsid sleep 654 >/dev/null 2>&1 &")
    groups = store.node.sh('cat "$1/sandboxes/box/cgroups.json" 2>/dev/null || echo {}', store.state_dir)
    assert bool(json.loads(groups)) == bool(limits)
    store.node.sh('kill -9 "$1"', keeper_pid(store.node, store.info("box")["pid"]))
    wait_until(lambda: store.info("box")["status"] == "stopped")
    assert not {"sleep 654", "/dev/catatonit -P"} & set(processes(store.node).values())
    store.do("prune")
    assert not any(map(os.path.exists, json.loads(groups).values()))
    assert store.do("sandbox", name="box")["actions"] == ["started"]
    assert store.sh("box", "cat /file") == "precious"


@pytest.mark.main_case(user=USER)
def test_a_process_that_reuses_the_keepers_pid_is_left_alone(store):
    pid = keeper_pid(store.node, store.info("box")["pid"])
    store.node.sh('kill -9 "$1"', pid)
    wait_until(lambda: not store.node.path(f"/proc/{pid}").exists())
    heir = 'echo $(($1 - 1)) >/proc/sys/kernel/ns_last_pid; setpriv --reuid="$2" sleep 321 >/dev/null 2>&1 & echo $!'
    assert int(store.node.sh(heir, pid, store.user)) == pid
    assert store.info("box")["status"] == "stopped"
    store.do("sandbox", name="box", state="absent")
    assert processes(store.node)[pid] == "sleep 321"


@pytest.mark.main_case(user=USER)
def test_what_a_power_cut_leaves_of_unsynced_files_is_cleared(store):
    store.do("sandbox", name="box", state="stopped")
    script = 'cd "$1/sandboxes"; mkdir run-once-1; truncate -s0 run-once-1/sandbox.json box/run.json box/exit.json'
    store.node.sh(script, store.state_dir, user=store.user)
    assert [each["name"] for each in store.do("sandbox_info")["sandboxes"]] == ["box"]
    assert store.do("prune", images=True)["leftovers"] == ["sandboxes/run-once-1"]
    assert store.do("sandbox", **BOX)["actions"] == ["started"]


def test_a_full_disk_gives_a_clear_error_and_can_be_freed(own_node, user):
    store = Store(own_node, user)
    own_node.sh('mount -t tmpfs -o size=8m,uid="$2",mode=700 small "$1"', store.state_dir, user)
    store.sh(store.start(**BOX), "echo precious >/file")
    store.run(store.start(name="hog"), "cat /dev/zero >/everything")
    assert "No space left" in store.refused("sandbox", **{**BOX, "name": "new"})
    assert "No space left" in store.refused("sandbox", **BOX, hostname="changed")
    assert "No space left" in store.refused("sandbox", **BOX, recreate="always")
    assert "No space left" in store.refused("image", name="new", from_sandbox="box")
    store.do("sandbox", name="hog", state="absent")
    store.do("sandbox", **BOX)
    assert store.sh("box", "cat /file") == "precious"
    assert own_node.sh('ls "$1/sandboxes"', store.state_dir) == "box\n"


def test_a_dropped_ssh_connection_is_unreachable_and_the_command_runs_once(own_node):
    store = Store(own_node, USER)
    store.start(**BOX)
    controller = store.controller(ansible_ssh_retries=2)
    with ThreadPoolExecutor() as pool:
        tasks = [
            {"raw": "echo x >>/count; sleep 654", "ignore_unreachable": True},
            {"name": "next", "raw": "cat /count"},
        ]
        play = pool.submit(controller.tasks, tasks, sandbox="box")
        wait_until(lambda: "sleep 654" in processes(own_node).values(), timeout=120)
        (session,) = (pid for pid, args in processes(own_node).items() if f"{USER}@notty" in args)
        own_node.sh(f"kill -{signal.SIGKILL:d} {session}")
    assert play.result()["raw"]["unreachable"]
    assert play.result()["next"]["stdout"] == "x\n"
    wait_until(lambda: "sleep 654" not in processes(own_node).values())


@pytest.mark.main_case(user="root")
def test_twenty_modules_at_once_corrupt_nothing(own_node, user):
    store = Store(own_node, user)
    image = {"name": "busybox", "src": str(artifacts.busybox_tarball()), "remote_src": True}

    def work(number):
        store.do("image", **image)
        store.do("prune")
        return store.do("sandbox", name="same" if number % 2 else f"own{number}", image="busybox")["changed"]

    with ThreadPoolExecutor(20) as pool:
        assert sum(pool.map(work, range(20))) == 11
    running = store.do("sandbox_info")["sandboxes"]
    assert [each["status"] for each in running] == ["running"] * 11
    assert list(processes(own_node).values()).count("/dev/catatonit -P") == 11
    if user == "root":
        assert len({own_node.path(f"/proc/{each['pid']}/uid_map").read_text() for each in running}) == 11


@pytest.mark.main_case(user="root")
def test_a_store_of_a_newer_format_is_refused_untouched(store):
    store.do("sandbox", name="box", state="stopped")
    header = store.node.path(f"{store.state_dir}/store.json")
    header.write_text('{"format": 2}')
    listing = "find \"$1\" -printf '%p %s %T@\\n'"
    before = store.node.sh(listing, store.state_dir)
    for module, options in (("sandbox", BOX), ("sandbox_info", {}), ("image_info", {}), ("prune", {})):
        assert "has format 2" in store.refused(module, **options)
    assert store.node.sh(listing, store.state_dir) == before
    header.write_text('{"format": 1}')


def test_an_upgrade_leaves_sandboxes_running_and_reachable(own_node):
    store = Store(own_node, USER)
    pid = store.info(store.start("host", "box"))["pid"]
    controller = store.controller()
    controller.tasks([{"ping": None}], sandbox="box")

    upgraded = controller.folder / "upgraded/ansible_collections/cordon/linux"
    for part in ("plugins", "meta"):
        shutil.copytree(artifacts.CHECKOUT / part, upgraded / part)
    (upgraded / "plugins/module_utils/_added.py").write_text("")
    controller.env["ANSIBLE_COLLECTIONS_PATH"] = str(controller.folder / "upgraded")
    inside = {"ansible_connection": "cordon.linux.sandbox", "cordon_sandbox": "box"}
    where = {"state_dir": store.state_dir}
    run = controller.tasks(
        [
            {"ping": None, "vars": inside},
            {"name": "same", "cordon.linux.sandbox": {"name": "box", "image": "host", **where}},
            {"cordon.linux.prune": where},
            {"command": "true", "vars": inside},
        ]
    )
    assert run.changed == ["command"]
    assert run["same"]["sandbox"]["pid"] == pid
    assert len(own_node.sh('ls "$1/lib"', store.state_dir).split()) == 2
