import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from plugins.module_utils._host.ranges import BUILT_IN_POOL
from tests.support import artifacts
from tests.support.hosts import preflight
from tests.support.node import USER, wait_until
from tests.support.quick_node import QuickNode

# A name service for subordinate IDs, in the place of SSSD's. It gives alice one range.
NAME_SERVICE = r"""
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
typedef unsigned long id;
int shadow_subid_has_range(const char *owner, id start, id count, int kind, bool *has) {
    *has = !strcmp(owner, "alice") && start >= 7000000 && start + count <= 7065536;
    return 0;
}
int shadow_subid_list_owner_ranges(const char *owner, int kind, id **ranges, int *count) {
    *ranges = memcpy(malloc(2 * sizeof(id)), (id[]){7000000, 65536}, 2 * sizeof(id));
    *count = !strcmp(owner, "alice");
    return 0;
}
int shadow_subid_find_subid_owners(id subid, int kind, unsigned **owners, int *count) { return *count = 0; }
void shadow_subid_free(void *pointer) { free(pointer); }
"""


@pytest.fixture(scope="module")
def accounts_node():
    with QuickNode() as node:
        node.add_user("bob", subordinate_ids=False)
        node.sh("useradd --system cordon; rm /usr/bin/mmdebstrap")  # Preflight is quicker without it.
        yield node


@pytest.fixture
def node(accounts_node):
    accounts_node.sh("rm -rf /home/*/.local /var/lib/cordon/* /etc/sub?id*; sed -i /^subid/d /etc/nsswitch.conf")
    set_files(accounts_node, b"")
    return accounts_node


def subid(node, user, login="root", **args):
    return node.module("subid", login, options={"user": user}, **args)


def set_files(node, uid, gid=None):
    node.write("/etc/subuid", uid)
    node.write("/etc/subgid", uid if gid is None else gid)


def files(node):
    return node.path("/etc/subuid").read_bytes(), node.path("/etc/subgid").read_bytes()


def busybox_sandbox(node, login, state):
    assert not node.module("image", login, name="busybox", src=str(artifacts.busybox_tarball()), remote_src=True)[
        "failed"
    ]
    for step in ("started", state):
        result = node.module("sandbox", login, name="box", image="busybox", state=step)
        assert not result["failed"], result


def test_a_new_range_is_free_in_both_files_and_other_lines_stay_byte_for_byte(node):
    uid = b"# caf\xe9\nzed:300000:65536\n\nnonsense\n4242:100000:65536"
    gid = b"zed:165536:65536\r\n"
    set_files(node, uid, gid)
    node.sh("chown root:alice /etc/subuid; chmod 664 /etc/subuid")
    predicted = subid(node, "bob", check_mode=True)
    assert files(node) == (uid, gid)
    result = subid(node, "bob")
    assert (result["changed"], result["start"], result["count"]) == (True, 231072, 65536)
    assert (predicted["changed"], predicted["start"], predicted["diff"]) == (True, 231072, result["diff"])
    assert files(node) == (uid + b"\nbob:231072:65536\n", gid + b"bob:231072:65536\n")
    assert {each["path"]: each["lines"] for each in result["problems"]} == {"/etc/subuid": [4], "/etc/subgid": [1]}
    assert "line 4 is malformed" in json.dumps(result["warnings"])
    assert node.sh("stat -c %U:%G:%a /etc/subuid; echo /etc/sub?id*") == "root:alice:664\n/etc/subgid /etc/subuid\n"
    assert not subid(node, "bob")["changed"]
    assert "231072" in node.sh("unshare --map-auto cat /proc/self/uid_map", user="bob")


def test_real_ids_and_roots_pool_are_kept_clear(node):
    node.sh("groupadd --gid 100500 high")
    try:
        assert subid(node, "bob")["start"] == 100501
        assert "high's own ID 100500" in subid(node, USER, start=100000, count=501)["msg"]
    finally:
        node.sh("groupdel high")
    assert "line 1 (bob:100501:65536)" in subid(node, USER, start=166036)["msg"]
    assert "built-in pool" in subid(node, USER, start=BUILT_IN_POOL[0])["msg"]
    assert subid(node, "cordon", count=BUILT_IN_POOL[1])["start"] == BUILT_IN_POOL[0]


def test_numeric_owners_unsorted_ranges_and_files_that_differ_are_accepted(node):
    number = node.sh("id -u bob").strip()
    before = f"{number}:900000:65000\nbob:200000:536\n".encode(), b"bob:500000:65536\n"
    set_files(node, *before)
    result = subid(node, "bob")
    assert (result["changed"], result["start"], result["count"], result["problems"]) == (False, 900000, 65536, [])
    assert files(node) == before
    assert preflight(node, "bob")["ready"]


def test_a_run_cut_short_between_the_files_is_completed(node):
    set_files(node, b"bob:500000:65536\n", b"")
    node.write("/etc/subgid.lock", b"999999\0")
    node.write("/etc/subgid+", b"half")
    assert subid(node, "bob")["changed"]
    assert files(node) == (b"bob:500000:65536\n",) * 2


def test_a_range_grows_in_place_or_by_another_and_can_shrink_move_and_go(node):
    set_files(node, b"bob:100000:65536\nzed:200000:10\n")
    for args, expected in [
        ({"count": 100000}, b"bob:100000:100000\nzed:200000:10\n"),
        ({"count": 100007}, b"bob:100000:100000\nzed:200000:10\nbob:200010:7\n"),
        ({"count": 50}, b"bob:100000:50\nzed:200000:10\n"),
        ({"start": 300000}, b"bob:300000:65536\nzed:200000:10\n"),
        ({"state": "absent"}, b"zed:200000:10\n"),
    ]:
        assert subid(node, "bob", **args)["changed"]
        assert files(node) == (expected, expected)
        assert not subid(node, "bob", **args)["changed"]


@pytest.mark.parametrize("owner", ["bob", "cordon"])
def test_a_range_that_stored_files_depend_on_only_grows(node, owner):
    subid(node, owner)
    before = files(node)
    login = "root" if owner == "cordon" else owner
    busybox_sandbox(node, login, state="stopped")
    for args in ({"count": 1000}, {"start": 5000000}, {"state": "absent"}):
        assert "depend on" in subid(node, owner, **args)["msg"]
    assert files(node) == before
    assert subid(node, owner, count=131072)["changed"]
    busybox_sandbox(node, login, state="absent")
    assert node.module("image", login, name="busybox", state="absent")["changed"]
    assert subid(node, owner, start=5000000)["changed"]


def test_twenty_at_once_beside_useradd_get_disjoint_ranges(node):
    names = [f"user{number}" for number in range(20)]
    node.sh('for name; do useradd --system "$name"; done', *names)
    with ThreadPoolExecutor(21) as pool:
        shadows_own = pool.submit(node.sh, "for n in 1 2 3 4 5; do useradd plain$n; sleep 0.3; done")
        starts = [result["start"] for result in pool.map(lambda name: subid(node, name), names)]
        shadows_own.result()
    for content in files(node):
        written = {line.split(":")[0]: int(line.split(":")[1]) for line in content.decode().splitlines()}
        assert [written[name] for name in names] == starts
        assert sorted(written.values()) == [100000 + 65536 * index for index in range(25)]


def test_it_waits_for_a_live_holder_of_shadows_lock(node):
    hold = 'printf "$$" >/etc/subgid.lock; read line; echo zed:100000:65536 >>/etc/subgid; rm /etc/subgid.lock'
    with (
        ThreadPoolExecutor(1) as pool,
        subprocess.Popen(node.command(["sh", "-c", hold]), stdin=subprocess.PIPE) as holder,
    ):
        wait_until(node.path("/etc/subgid.lock").exists)
        waiting = pool.submit(subid, node, "bob")
        wait_until(node.path("/etc/subuid.lock").exists)
        holder.communicate(b"\n")
        assert waiting.result()["start"] == 165536


def test_a_name_service_is_asked_and_the_files_are_left_alone(node):
    node.run(["gcc", "-shared", "-fPIC", "-x", "c", "-o", "/usr/lib/libsubid_test.so", "-"], input=NAME_SERVICE)
    node.sh("echo 'subid: test' >>/etc/nsswitch.conf")
    result = subid(node, USER)
    assert (result["changed"], result["start"]) == (False, 7000000)
    assert "directory service" in subid(node, "bob")["msg"]
    assert files(node) == (b"", b"")
    assert preflight(node, USER)["newuidmap"]["status"] == "ok"
    assert "bob has 0 of 65536 IDs from test" in preflight(node, "bob")["subid"]["detail"]


@pytest.mark.parametrize(
    ("args", "says"),
    [
        ({"user": "x:1:2\nroot"}, "There is no user"),
        ({"user": "bob", "count": 0}, "count is 0"),
        ({"user": "bob", "count": 4_000_000_000}, "in a row are free"),
        ({"user": "bob", "start": 4294967000}, "passes the highest ID"),
        ({"user": "bob", "login": "bob"}, "become: true"),
        ({"user": USER}, "line 1 is malformed: it has a carriage return"),
    ],
)
def test_bad_input_changes_nothing(node, args, says):
    set_files(node, b"alice:100000:65536\r\n")
    assert says in subid(node, **args)["msg"]
    assert files(node) == (b"alice:100000:65536\r\n",) * 2


def test_a_name_of_digits_is_a_name_before_it_is_a_number(own_node):
    node = own_node
    alices_uid = node.sh("id -u alice").strip()
    set_files(node, b"alice:100000:65536\n")
    for name in ("5550123", alices_uid):
        node.run(["useradd", "--badname", "--create-home", "-K", "SUB_UID_COUNT=0", "-K", "SUB_GID_COUNT=0", name])
        found = preflight(node, user=name)
        assert (found["user"], found["subid"]["status"]) == (name, "fail")
        assert subid(node, name)["changed"]
        assert preflight(node, user=name)["ready"]
    assert subid(node, USER, state="absent")["changed"]
    assert [line.split(b":")[0].decode() for line in files(node)[0].splitlines()] == ["5550123", alices_uid]
    assert preflight(node, USER)["user"] == USER
    assert preflight(node, user=node.sh("id -u 5550123").strip())["user"] == "5550123"
