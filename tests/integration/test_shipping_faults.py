"""A kill or a full disk during a snapshot, a restore or an update leaves the old state or the new one, whole."""

import itertools
from contextlib import closing

import pytest

from tests.support.node import USER, wait_until
from tests.support.stores import ModuleServer, Store

thorough = pytest.mark.thorough
BOX = {"name": "box", "image": "busybox", "stop_timeout": 0}
HEALTHY = {**BOX, "healthcheck": {"test": "cat /file", "interval": 0.1, "retries": 1}, "state": "healthy"}
ONE = {"sandbox": "box", "name": "one"}
EVERY_STEP = [pytest.param(USER, 1, marks=thorough), pytest.param("root", 1, marks=thorough)]


def kills(store, stride, module, **options):
    """Kill the module at every so many steps, and yield after each time, until it gets to its end."""
    with closing(ModuleServer(store)) as modules:
        for step in itertools.count(1, stride):
            if modules.run(module, {**options, "state_dir": store.state_dir}, step):
                assert step > 5
                return
            yield step


def prune_all(store):
    look = 'cd "$1"; find tmp spare -mindepth 1 2>/dev/null || true'
    wait_until(lambda: store.do("prune") and not store.node.sh(look, store.state_dir))


@pytest.mark.parametrize(("user", "stride"), [(USER, 2), *EVERY_STEP])
def test_a_killed_snapshot_is_old_or_new_and_the_sandbox_goes_on(store, stride):
    store.sh(store.start(**BOX), "echo 0 | tee /a >/z")
    store.do("snapshot", **ONE)
    saved, earlier, latest = store.node.path(f"{store.state_dir}/sandboxes/box/snapshots/one/upper"), "0\n", "0\n"
    for step in kills(store, stride, "snapshot", **ONE, force=True):
        assert (saved / "a").read_text() == (saved / "z").read_text() in (earlier, latest)
        earlier, latest = (saved / "a").read_text(), f"{step}\n"
        store.sh("box", f"echo {step} | tee /a >/z; ! ps -o stat | grep -x T.*")
    prune_all(store)


@pytest.mark.parametrize(
    ("user", "stride", "options"),
    [
        (USER, 4, {}),
        pytest.param(USER, 1, {}, marks=thorough),
        pytest.param("root", 1, {"profile": "system"}, marks=thorough),
        pytest.param("root", 1, {"limits": {"disk": "8m"}}, marks=thorough),
    ],
)
def test_a_killed_restore_is_old_or_new(store, stride, options):
    write = "mkdir -p /var/lib/docker; echo {} | tee /a >/var/lib/docker/z"
    store.sh(store.start(**BOX, **options), write.format("saved"))
    store.do("snapshot", **ONE)
    store.sh("box", write.format("later"))
    for step in kills(store, stride, "snapshot", **ONE, state="restored"):
        store.do("prune")
        if step % 3:
            store.do("sandbox", name="box")
        else:
            store.do("snapshot", **ONE, state="restored")
        assert store.sh("box", "cat /a /var/lib/docker/z") in ("saved\nsaved", "later\nlater"), step
        store.sh("box", write.format("later"))
    prune_all(store)


@pytest.mark.parametrize(
    ("user", "stride", "change"),
    [
        (USER, 11, "image"),
        pytest.param(USER, 1, "image", marks=thorough),
        pytest.param("root", 1, "image", marks=thorough),
        pytest.param("root", 1, "command", marks=thorough),
    ],
)
def test_a_killed_rollback_still_ends_at_the_earlier_sandbox(store, stride, change):
    store.sh(store.start(**BOX), "echo precious >/file")
    first = store.do("sandbox", **HEALTHY)["sandbox"]["image_id"]
    if change == "image":  # Under the same name, so that only the earlier sandbox has the earlier layers.
        store.do("image", name="busybox", src=str(store.node.new_folder(store.user)), remote_src=True)
    broken = {**HEALTHY, "recreate": "on_image_change", **({"command": "false"} if change == "command" else {})}
    for step in kills(store, stride, "sandbox", **broken):
        store.do("prune")
        back = store.do("sandbox", name="box", state="healthy")["sandbox"]
        assert (back["image_id"], back["command"], store.sh("box", "cat /file")) == (first, [], "precious"), step
    prune_all(store)


@pytest.mark.parametrize("user", [USER, pytest.param("root", marks=thorough)])
def test_a_full_disk_loses_nothing(node, user):
    store = Store(node, user)
    node.sh('mount -t tmpfs -o size=12m,uid="$2",mode=700 small "$1"', store.state_dir, user)
    store.sh(store.start(**BOX), "echo precious >/file; head -c 1000000 /dev/urandom >/large")
    store.do("snapshot", **ONE)
    store.sh("box", "echo later >/file")
    store.do("sandbox", **HEALTHY)

    hog = {**HEALTHY, "recreate": "always", "command": "sh -c 'cat /dev/zero >/everything; sleep 999'"}
    assert "as it was before, and runs again" in store.refused("sandbox", **hog)
    pid = store.info("box")["pid"]
    store.run(store.start(name="hog"), "cat /dev/zero >/everything")
    for options in ({"force": True}, {"state": "restored"}):
        assert "No space left" in store.refused("snapshot", **ONE, **options)
    assert "No space left" in store.refused("sandbox", **hog)
    assert (store.info("box")["pid"], store.sh("box", "cat /file")) == (pid, "later")
    store.sh("box", "mv /file /moved")
    assert "in a row" in store.refused("sandbox", name="box", state="healthy")

    store.do("sandbox", name="hog", state="absent")
    store.do("snapshot", **ONE, state="restored")
    assert store.sh("box", "cat /file; wc -c </large") == "precious\n1000000"
    prune_all(store)
    store.close()
    node.sh('umount "$1"', store.state_dir)
