"""limits.disk"""

import itertools
import re
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import filesystems
from tests.support.filesystems import MIB
from tests.support.node import USER, wait_until
from tests.support.stores import ModuleServer, Store, install_runsc

FILL = "dd if=/dev/zero of=/fill bs=1M count={}"
# A write into room that a file has set aside can make ext4 zero the rest, which would unreserve it.
SCATTER = "for n in $(seq 50); do fallocate -l 24k /aside$n; echo x | dd of=/aside$n bs=1k seek=9 conv=notrunc; done"


@pytest.fixture
def roots(node):
    with closing(Store(node, "root")) as store:
        yield store


@pytest.fixture(params=["ext4", "xfs"])
def small(node, request):
    """Root's store, on a filesystem of its own."""
    store = Store(node, "root")
    with filesystems.mounted(node, store.state_dir, request.param), closing(store):
        yield store
        node.sh('rm -f "$1/filler"', store.state_dir)


def loop_devices(store):
    return filesystems.loop_files(Path(store.state_dir).parent.name)


def restart(store, name):
    store.do("sandbox", name=name, state="stopped")
    wait_until(lambda: not loop_devices(store))  # Until then, the files could be read from memory.
    store.do("sandbox", name=name, state="started")


def test_the_limit_holds_and_the_files_outlast_every_change_to_it(roots):
    name = roots.start()
    roots.sh(name, "echo kept >/kept; chown 1000 /kept; rm /etc/group; " + FILL.format(40) + "; rm /fill")
    for limit, fits in (("16m", False), ("64m", True), ("32m", False), (None, True)):
        roots.do("sandbox", name=name, image="busybox", limits={"disk": limit})
        assert roots.sh(name, "cat /kept; stat -c %u /kept; ls /etc/group 2>&- || echo gone").split() == [
            "kept",
            "1000",
            "gone",
        ]
        done = roots.run(name, FILL.format(40) + "; status=$?; rm /fill; exit $status")
        assert (done.returncode == 0, "No space left" in done.stderr) == (fits, not fits)
        assert "/kept" in roots.info(name, changes=True)["changes"]["added"]
    wait_until(lambda: not loop_devices(roots))


def test_a_limit_below_what_is_there_is_refused_and_a_stopped_sandbox_can_be_saved(roots):
    name = roots.start(limits={"disk": "64m"})
    roots.sh(name, "head -c 20000000 /dev/urandom >/big")
    assert len(loop_devices(roots)) == 1
    message = roots.refused("sandbox", name=name, limits={"disk": "8m"})
    assert "Raise the limit" in message
    assert "as it was before" in message
    roots.do("sandbox", name=name, state="stopped")
    roots.do("image", name="saved", from_sandbox=name)
    assert roots.do("run", image="saved", command="stat -c %s /big")["stdout"] == "20000000"


@pytest.mark.parametrize("runtime", ["auto", "runsc"])
def test_any_users_one_shot_run_has_it(store, runtime):
    install_runsc(store.node)
    options = {"image": store.image("busybox"), "runtime": runtime, "limits": {"disk": "16m"}}
    store.do("run", command=FILL.format(8), **options)
    assert "No space left" in store.attempt("run", command=FILL.format(20), **options)["stderr"]
    if store.user == USER:
        assert "with become" in store.refused("sandbox", name="box", **options)


def test_what_was_written_on_a_full_node_stays_written(small):
    name = small.start(limits={"disk": "100m"})
    small.sh(name, f"{FILL.format(60)}; {SCATTER}; sync -f /; rm /fill /aside*; sync -f /")
    assert not small.do("sandbox", name=name, state="started").get("warnings")
    filesystems.fill(small.node, small.state_dir)
    small.sh(name, "head -c 70000000 /dev/urandom >/data; md5sum /data >/sum; sync -f /")
    small.node.sh('truncate -s -2M "$1/filler"', small.state_dir)  # For the records of a start.
    restart(small, name)
    small.sh(name, "md5sum -c /sum")


def test_a_node_without_the_room_says_how_much_is_missing_and_stops_nothing(small):
    name = small.start(limits={"disk": "32m"})
    pid = small.info(name)["pid"]
    filesystems.fill(small.node, small.state_dir, left=40 * MIB)
    for options in ({"name": "new", "image": "busybox"}, {"name": name}, {"name": name, "recreate": "always"}):
        missing = int(
            re.search(r"(\d+) MiB are missing", small.refused("sandbox", limits={"disk": "64m"}, **options))[1]
        )
    assert "MiB are missing" in small.refused("run", image="busybox", command="true", limits={"disk": "64m"})
    assert [each["pid"] for each in small.do("sandbox_info")["sandboxes"]] == [pid]
    small.node.sh(f'truncate -s -{missing + 1}M "$1/filler"', small.state_dir)
    small.do("sandbox", name=name, limits={"disk": "64m"})


def test_a_sparse_image_is_told_of_and_reserved_at_its_next_start(small):
    name = small.start(limits={"disk": "100m"})
    small.sh(name, "head -c 5000000 /dev/urandom >/data; md5sum /data >/sum; sync -f /")
    pid, image = small.info(name)["pid"], f"{small.state_dir}/sandboxes/{name}/disk.img"
    content = small.node.path(image).read_bytes()
    unused = [at for at in range(0, len(content), MIB) if content[at : at + MIB] == bytes(MIB)]
    small.node.sh('f=$1; shift; for at; do fallocate -p -o $at -l 1M "$f"; done', image, *unused)  # As 0.3.0 left it.
    same = small.do("sandbox", name=name, state="started")
    assert (same["sandbox"]["pid"], "are not reserved" in str(same["warnings"])) == (pid, True)
    filesystems.fill(small.node, small.state_dir, left=30 * MIB)
    assert "MiB are missing" in small.refused("sandbox", name=name, state="restarted")
    assert small.info(name)["pid"] == pid
    small.node.sh('rm "$1/filler"', small.state_dir)
    restart(small, name)
    assert small.node.path(image).stat().st_blocks * 512 >= 100 * MIB
    small.sh(name, "md5sum -c /sum")


def test_a_write_that_the_node_loses_makes_later_ones_fail(small):
    name = small.start(limits={"disk": "100m"})
    small.sh(name, "sync -f /")
    small.node.run(["fallocate", "-p", "-o", "60M", "-l", "40M", f"{small.state_dir}/sandboxes/{name}/disk.img"])
    filesystems.fill(small.node, small.state_dir)
    small.run(name, FILL.format(75) + "; sync -f /")
    assert small.run(name, "echo more >/more").returncode


@pytest.mark.parametrize(
    ("small", "changes"),
    [
        ("ext4", [("16m", "24m")]),
        pytest.param("ext4", [(None, "16m"), ("16m", None)], marks=pytest.mark.thorough),
        pytest.param("xfs", [(None, "16m"), ("16m", "24m"), ("24m", None)], marks=pytest.mark.thorough),
    ],
    indirect=["small"],
)
def test_a_kill_at_any_step_of_changing_the_disk_loses_nothing(small, changes):
    name = small.start(stop_timeout=0)
    small.sh(name, "head -c 2000000 /dev/urandom >/data; md5sum /data >/sum")
    with closing(ModuleServer(small)) as modules:
        for earlier, later in changes:
            options = {"name": name, "image": "busybox", "stop_timeout": 0}
            for step in itertools.count(1):
                modules.do("sandbox", limits={"disk": earlier}, **options)
                modules.do("prune")
                finished = modules.do("sandbox", step, limits={"disk": later}, **options)
                modules.do("sandbox", limits={"disk": later if step % 2 or finished else earlier}, **options)
                small.sh(name, "md5sum -c /sum")
                if finished:
                    break
            assert step > 10
