"""Snapshots of a sandbox's files."""

import pytest

from tests.support.node import USER, wait_until
from tests.support.stores import install_runsc

EDITS = """
rm /bin/vi; rm -r /home; mkdir /home /data; cd /data; echo one >file; chown 1000:50 file; chmod 4750 file
ln file linked; ln -s /etc/shadow link; mkfifo pipe; truncate -s 8M sparse; mkdir closed; : >closed/a; chmod 0 closed
"""
LOOK = """
ls /bin/vi /home /later 2>&1 || :; cd /data; stat -c '%n %u:%g %a %h %s %Y' * closed/a | grep -v '^closed '; cat file
"""
# Between its two writes the files differ by one, and never by more.
WRITER = "sh -c 'mkdir /a /z; i=0; while :; do i=$((i+1)); echo $i >>/a/log; echo $i >>/z/log; done'"


@pytest.mark.parametrize(
    ("user", "options"), [(USER, {}), ("root", {"limits": {"disk": "32m"}}), ("root", {"runtime": "runsc"})]
)
def test_a_restore_returns_to_the_files_with_the_same_options(store, options):
    install_runsc(store.node)
    volume = store.node.new_folder(store.user)
    store.start(name="box", volumes=[f"{volume}:/volume"], env={"A": "b"}, **options)
    store.sh("box", EDITS.replace("mkfifo pipe;", "" if "runtime" in options else "mkfifo pipe;"))
    before, pid, one = store.sh("box", LOOK), store.info("box")["pid"], {"sandbox": "box", "name": "one"}

    assert store.do("snapshot", **one, check_mode=True)["changed"]
    taken = store.do("snapshot", **one)
    assert (taken["changed"], taken["left_out"]) == (True, ["/volume"])
    assert "leaves these as they are: /volume" in str(taken["warnings"])
    assert (store.info("box")["snapshots"], store.info("box")["pid"]) == ([taken["snapshot"]], pid)
    assert taken["snapshot"]["size"] < 1 << 20
    for _ in range(2):
        store.sh("box", "echo two >/data/file; rm /data/link; touch /later /bin/vi /home/new /volume/kept")
        assert not store.do("snapshot", **one)["changed"]
        assert store.do("snapshot", **one, state="restored", check_mode=True)["changed"]
        store.sh("box", "test -e /later")
        store.do("snapshot", **one, state="restored")
        assert store.sh("box", LOOK) == before
    assert store.sh("box", "echo $A; ls /volume") == "b\nkept"

    store.sh("box", "touch /later")
    store.do("sandbox", name="box", state="stopped")
    assert store.do("snapshot", **one, force=True)["changed"]
    store.do("snapshot", **one, state="restored")
    info = store.info("box", changes=True)
    assert (info["status"], "/later" in info["changes"]["added"]) == ("stopped", True)
    assert "which has: one" in store.refused("snapshot", sandbox="box", name="two", state="restored")
    assert [store.do("snapshot", **one, state="absent")["changed"] for _ in range(2)] == [True, False]
    store.do("snapshot", **one)
    store.do("sandbox", name="box", state="absent")
    wait_until(lambda: not store.node.sh('cd "$1"; find sandboxes tmp -mindepth 1 -maxdepth 1', store.state_dir))
    assert not store.do("snapshot", **one, state="absent")["changed"]


@pytest.mark.parametrize(("user", "runtime"), [(USER, "auto"), pytest.param(USER, "runsc", marks=pytest.mark.thorough)])
def test_the_sandbox_stands_still_while_it_is_saved(store, runtime):
    install_runsc(store.node)
    store.start(name="box", command=WRITER, runtime=runtime, stop_timeout=0)
    store.sh("box", "head -c 20000000 /dev/urandom >/between; sleep 999 >/dev/null 2>&1 & kill -STOP $!")
    store.do("snapshot", sandbox="box", name="one")
    saved = store.node.path(f"{store.state_dir}/sandboxes/box/snapshots/one/upper")
    first, second = (len((saved / name / "log").read_bytes().split()) for name in "az")
    assert first - second in (0, 1)
    wait_until(lambda: int(store.sh("box", "wc -l </z/log")) > first)
    if runtime == "auto":
        assert store.sh("box", "ps -o stat | grep -c ^T") == "1"


@pytest.mark.parametrize("user", [USER])
def test_a_snapshot_outlasts_a_move_to_gvisor(store):
    install_runsc(store.node)
    store.sh(store.start(name="box"), "echo mine >/file; chmod 600 /file")
    store.do("snapshot", sandbox="box", name="one")
    store.do("sandbox", name="box", runtime="runsc")
    store.do("snapshot", sandbox="box", name="one", state="restored")
    assert store.sh("box", "stat -c %u /file; cat /file") == "0\nmine"
