"""The ID ranges of root's sandboxes, and the idmapped mounts that go with them."""

from contextlib import closing

import pytest

from tests.support.stores import Store

POOL = 3_000_000
SIZE = 65536


@pytest.fixture(scope="module")
def user():
    return "root"


@pytest.fixture
def small_pool(own_node):
    """A store whose pool has two ranges."""
    own_node.sh("useradd --system cordon")
    own_node.sh('echo "$1" | tee -a /etc/subuid /etc/subgid', f"cordon:{POOL}:{2 * SIZE}")
    with closing(Store(own_node, "root")) as store:
        yield store


def id_map(store, name, kind="uid"):
    """As the node sees it."""
    text = store.node.sh('cat "/proc/$1/$2_map"', store.info(name)["pid"], kind)
    return [tuple(map(int, line.split())) for line in text.splitlines()]


def test_two_sandboxes_of_one_image_have_disjoint_ranges_and_own_their_files(store):
    names = [store.start(profile="system") for _ in range(2)]
    [(_, first, first_size)], [(_, second, second_size)] = (id_map(store, name) for name in names)
    assert first_size == second_size == SIZE <= min(first, second, abs(first - second))
    for name in names:
        assert store.sh(name, "stat -c %u:%g / /bin/busybox /home/guest").split() == ["0:0", "0:0", "1000:1000"]
        assert store.sh(name, f"echo {name} >>/etc/group; tail -n +4 /etc/group") == name
        assert id_map(store, name, "gid") == id_map(store, name)
    assert store.node.sh('find "$1" -name busybox -type f -printf "%U\\n"', store.state_dir) == "0\n"


def test_a_range_is_held_until_removal_and_shared_only_on_request(small_pool):
    store = small_pool
    first, second = store.start("host"), store.start("host")
    assert {id_map(store, name)[0][1] for name in (first, second)} == {POOL, POOL + SIZE}
    held = id_map(store, first)
    store.do("sandbox", name=first, state="stopped")
    assert "exhausted" in store.refused("sandbox", name="third", image="host")
    assert "exhausted" in Store(store.node, "root").refused("sandbox", name="elsewhere", image="host")

    guests = [store.start("host", reuse_ids=True) for _ in range(2)]
    assert {id_map(store, name)[0][1] for name in guests} == {POOL, POOL + SIZE}
    store.node.sh("rm -r /run/cordon")  # As a reboot does.
    store.do("sandbox", name=first)
    assert id_map(store, first) == held

    for name in (*guests, first):
        store.do("sandbox", name=name, state="absent")
    assert id_map(store, store.start("host")) == held


def test_an_explicit_map_is_honoured_and_kept_from_the_pool(small_pool):
    store = small_pool
    rows = ["0:5000000:1000", "1000:7000000:10"]
    name = store.start(profile="system", uid_map=rows, gid_map=["0:6000000:2000"])
    assert id_map(store, name) == [(0, 5000000, 1000), (1000, 7000000, 10)]
    assert id_map(store, name, "gid") == [(0, 6000000, 2000)]
    assert store.sh(name, "stat -c %u:%g /bin /home/guest").split() == ["0:0", "1000:1000"]

    from_pool = {"uid_map": [f"0:{POOL}:{SIZE}"]}
    store.start("host", reuse_ids=True, **from_pool)
    assert "are held by" in store.refused("sandbox", name="clash", image="host", **from_pool)
    assert id_map(store, store.start("host")) == [(0, POOL + SIZE, SIZE)]


def test_a_recreation_holds_only_the_range_that_lasts(small_pool):
    store = small_pool
    first, second = ({"uid_map": [f"0:{start}:{SIZE}"], "recreate": "always"} for start in (POOL, POOL + SIZE))
    name = store.start("host", **first)
    store.start("host", name, **second)
    assert "absent" in store.refused("sandbox", name=name, image="host", volumes=["/absent:/v"], **first)
    assert id_map(store, store.start("host")) == [(0, POOL, SIZE)]
    assert "exhausted" in store.refused("sandbox", name="third", image="host")


def test_a_volume_keeps_its_owners_both_ways(store):
    node, folder = store.node, store.node.new_folder()
    node.sh('cd "$1"; touch theirs far; chown 1000:50 theirs; chown 70000 far; chmod 600 theirs', folder)
    name = store.start(profile="system", volumes=[f"{folder}:/data"])
    assert store.sh(name, "cd /data; stat -c %u:%g . theirs far").split() == ["0:0", "1000:50", "65534:0"]
    store.sh(name, "cd /data; touch new; cp /bin/busybox tool; chmod 4755 tool; chown 33:33 new")
    assert node.sh('cd "$1"; stat -c %u:%a new theirs tool', folder).split() == ["33:644", "1000:600", "0:4755"]


@pytest.fixture
def exposed(node):
    """A folder of root's that every user of the node can enter."""
    return node.sh('folder=$(mktemp -d -p /srv); chmod 755 "$folder"; echo "$folder"').strip()


def test_a_system_gets_a_folder_that_others_can_reach_only_with_a_precaution(store, exposed):
    options = {"profile": "system", "volumes": [f"{exposed}:/data"]}
    assert "setuid-root" in store.refused("sandbox", name="box", image="host", **options)

    name = store.start(profile="system", volumes=[f"{exposed}:/data:ro"])
    assert "Read-only" in store.run(name, "mount -o remount,bind,rw /data; touch /data/file").stderr

    store.node.sh('chmod 1777 "$1"', exposed)
    store.sh(store.start(**options), "touch /data/unmapped; chmod 4755 /data/unmapped")
    assert int(store.node.sh('stat -c %u "$1/unmapped"', exposed)) >= SIZE

    store.node.sh('chmod 755 "$1"; mount --bind -o nosuid "$1" "$1"', exposed)
    store.sh(store.start(**options), "touch /data/mapped")
    assert store.node.sh('stat -c %u "$1/mapped"; umount "$1"', exposed) == "0\n"


def test_other_profiles_get_it_but_cannot_make_setuid_files(store, exposed):
    options = {"name": "box", "image": store.image("busybox"), "volumes": [f"{exposed}:/data"]}
    assert "cannot make setuid" in str(store.do("sandbox", **options)["warnings"])
    store.sh("box", "cp /bin/busybox /data/tool; chmod 750 /data/tool")
    assert "not permitted" in store.run("box", "chmod u+s /data/tool").stderr
    assert store.node.sh('stat -c %u:%a "$1/tool"', exposed) == "0:750\n"

    store.do("sandbox", name="box", state="stopped")
    store.node.sh('chmod u+s "$1/tool"', exposed)
    assert f"{exposed}/tool" in store.refused("sandbox", **options)
