"""The sandbox and sandbox_info modules."""

from contextlib import closing

import pytest

from tests.support import artifacts
from tests.support.node import USER, wait_until
from tests.support.stores import Store, processes


@pytest.mark.parametrize("runtime", ["runc", "crun"])
@pytest.mark.main_case(user="root", runtime="runc")
@pytest.mark.main_case(user=USER, runtime="crun")
def test_files_survive_a_stop_and_a_changed_option_and_go_with_the_sandbox(store, runtime):
    options = {"name": "box", "image": store.image("busybox"), "runtime": runtime}
    first = store.do("sandbox", **options)
    assert first["actions"] == ["created", "started"]
    assert first["sandbox"]["runtime"] == runtime
    assert processes(store.node)[first["sandbox"]["pid"]] == "/dev/catatonit -P"
    store.sh("box", "echo kept >/file; chown 1000:50 /file")

    again = store.do("sandbox", **options)
    assert not again["changed"]
    assert again["sandbox"]["pid"] == first["sandbox"]["pid"]
    assert store.do("sandbox", name="box", state="stopped")["actions"] == ["stopped"]
    assert not store.do("sandbox", name="box", state="stopped")["changed"]
    assert first["sandbox"]["pid"] not in processes(store.node)
    assert store.do("sandbox", name="box")["actions"] == ["started"]
    assert store.do("sandbox", **options, hostname="other")["actions"] == ["reconfigured", "restarted"]
    assert store.sh("box", "cat /file; stat -c %u:%g /file; hostname").split() == ["kept", "1000:50", "other"]

    assert store.do("sandbox", name="box", state="restarted")["actions"] == ["restarted"]
    assert store.do("sandbox", name="box", state="absent")["actions"] == ["removed"]
    assert not store.do("sandbox", name="box", state="absent")["changed"]
    assert store.node.sh('cd "$1"; find sandboxes tmp ranges -mindepth 1', store.state_dir) == ""


@pytest.mark.main_case(user=USER)
def test_a_changed_image_is_refused_unless_the_files_may_go(store):
    name = store.start()
    store.sh(name, "touch /mine")
    assert "recreate: on_image_change" in store.refused("sandbox", name=name, image="host")
    assert store.run(name, "test -e /mine").returncode == 0
    options = {"name": name, "image": "host", "recreate": "on_image_change"}
    assert store.do("sandbox", **options)["actions"] == ["recreated", "started"]
    assert store.run(name, "test -e /mine").returncode == 1
    assert not store.do("sandbox", **options)["changed"]
    assert store.do("sandbox", **{**options, "recreate": "always"})["changed"]


@pytest.mark.main_case(user="root")
def test_options_that_cannot_start_leave_the_sandbox_as_it_was(store):
    name = store.start(env={"KEPT": "yes"})
    store.sh(name, "touch /mine")
    pid = store.info(name)["pid"]
    assert "/no/such" in store.refused("sandbox", name=name, image="busybox", volumes=["/no/such:/v"])
    assert store.info(name)["pid"] == pid
    for change in ({"user": "nobody-here"}, {"command": ["no-such-program"], "recreate": "always"}):
        assert "as it was before" in store.refused("sandbox", name=name, image="busybox", **change)
        assert store.sh(name, "ls /mine; echo $KEPT").split() == ["/mine", "yes"]
    assert "no user 'nobody-here'" in store.refused("sandbox", name="new", image="busybox", user="nobody-here")
    assert store.node.sh('ls "$1/sandboxes"', store.state_dir).split() == [name]


@pytest.mark.main_case(user=USER)
def test_labels_and_other_spellings_restart_nothing(store):
    folder = store.node.new_folder(store.user)
    name = store.start(volumes=[f"{folder}:/v:ro"], shm_size="1g", capabilities=["chown", "KILL"], env={"N": 1})
    same = {
        "volumes": [{"src": f"{folder}/", "dst": "//v", "read_only": "yes"}],
        "shm_size": "1024 MB",
        "capabilities": ["CAP_KILL", "CAP_CHOWN"],
        "env": {"N": "1"},
    }
    assert not store.do("sandbox", name=name, image="busybox", **same)["changed"]
    assert store.do("sandbox", name=name, labels={"a b": "c\n%d"})["actions"] == ["updated"]
    assert store.info(name)["labels"] == {"a b": "c\n%d"}


def test_amending_adds_to_the_environment_and_the_limits(store):
    name = store.start(env={"A": "1"}, limits={"nofile": 99})
    store.do("sandbox", name=name, env={"B": "2"}, limits={"pids": 99} if store.user == "root" else {})
    assert store.sh(name, "echo $A $B $(ulimit -n)") == "1 2 99"


@pytest.mark.main_case(user=USER)
def test_a_command_that_fails_at_once_is_not_taken_for_an_earlier_one(store):
    name = store.start()
    store.attempt("sandbox", name=name, command=["/nope"])
    store.do("sandbox", name=name, command=["false"])
    assert wait_until(lambda: store.info(name)["exit_code"]) == 1


@pytest.mark.main_case(user=USER)
def test_a_launcher_whose_python_is_gone_is_written_again(store):
    name = store.start()
    store.node.sh("sed -i 's|/usr/bin/python3|/gone/python3|' \"$1\"", store.program, user=store.user)
    store.do("sandbox", name=name)
    assert store.sh(name, "echo works") == "works"


def test_check_mode_predicts_and_changes_nothing(store):
    predicted = store.do("sandbox", check_mode=True, name="box", image="host", env={"TOKEN": "hunter2"})
    assert predicted["actions"] == ["created", "started"]
    assert predicted["diff"]["before"] == {"state": "absent"}
    assert "hunter2" not in str(predicted)
    hopeful = store.do("sandbox", check_mode=True, name="box", image="deployed-earlier")
    assert (len(hopeful["warnings"]), hopeful["diff"]["after"]["image"]) == (1, "deployed-earlier")
    assert store.node.sh('ls -A "$1"', store.state_dir) == ""

    store.start("host", "box")
    pid = store.info("box")["pid"]
    changed = store.do("sandbox", check_mode=True, name="box", image="host", hostname="new")
    assert (changed["diff"]["before"]["hostname"], changed["diff"]["after"]["hostname"]) == ("box", "new")
    assert store.do("sandbox", check_mode=True, name="box", state="absent")["changed"]
    assert store.info("box")["pid"] == pid


def test_user_workdir_and_environment(store):
    name = store.start(user="guest", workdir="/new/folder", env={"ODD": "a 'b'\n$c=%d"})
    assert store.sh(name, "id; pwd").splitlines() == [
        "uid=1000(guest) gid=1000(guest) groups=50(staff),1000(guest)",
        "/new/folder",
    ]
    first = store.sh(name, "cat /proc/1/environ").split("\0")
    assert sorted(each.partition("=")[0] for each in first if each) == ["HOME", "ODD", "PATH"]
    assert "ODD=a 'b'\n$c=%d" in first


def test_volumes_with_any_characters(store):
    source = store.node.new_folder(store.user) + "/a:b, c\\'\"\n-%x"
    store.node.sh('mkdir "$1"; echo in >"$1/file"', source, user=store.user)
    volumes = [{"src": source, "dst": "/rw:, x"}, {"src": f"{source}/file", "dst": "/etc/one", "read_only": True}]
    name = store.start(volumes=volumes)
    assert store.sh(name, "cat /etc/one; echo out >'/rw:, x/new'") == "in"
    assert store.node.sh('cat "$1/new"; stat -c %U "$1/new"', source).split() == ["out", store.user]
    assert not any(store.info(name, changes=True)["changes"].values())


@pytest.mark.parametrize("init", ["catatonit", "shell"])
def test_the_init_reaps_orphans_and_passes_signals_on(own_node, init):
    if init == "shell":
        own_node.sh("rm -f /usr/bin/catatonit /usr/libexec/podman/catatonit /usr/libexec/catatonit/catatonit")
    store = Store(own_node, USER)
    script = "trap 'echo told to stop; exit 3' TERM; echo up; while :; do sleep 0.05; done"
    for name in (store.start(), store.start(name="busy", command=["sh", "-c", script])):
        orphan = store.sh(name, "sleep 0.1 >/dev/null 2>&1 & echo $!")
        wait_until(lambda: store.run(name, f"test -e /proc/{orphan}").returncode == 1)  # noqa: B023
        assert ("/dev/catatonit" in store.sh(name, "cat /proc/1/cmdline")) == (init == "catatonit")
        store.do("sandbox", name=name, state="stopped")
    busy = store.info("busy", logs=True)
    assert (busy["exit_code"], busy["logs"]) == (3, "up\ntold to stop\n")


@pytest.mark.main_case(user="root")
def test_a_command_that_ignores_the_signal_is_killed(store):
    name = store.start(command=["sh", "-c", "trap '' TERM; touch /deaf; while :; do sleep 0.1; done"], stop_timeout=0)
    wait_until(lambda: store.run(name, "test -e /deaf").returncode == 0)
    assert store.do("sandbox", name=name, state="stopped")["sandbox"]["exit_code"] == 137


def test_auto_passes_over_a_runtime_that_cannot_start(own_node):
    own_node.write("/usr/local/bin/crun", "#!/bin/sh\nexit 1\n", mode=0o755)
    with closing(Store(own_node, USER)) as store:
        assert store.info(store.start())["runtime"] == "runc"
        assert "crun could not start" in store.refused("sandbox", name="other", image="host", runtime="crun")


def test_a_user_without_subordinate_ids_is_told_what_to_do(own_node):
    own_node.add_user("bob", subordinate_ids=False)
    assert "cordon.linux.subid" in Store(own_node, "bob").refused("sandbox", name="box", image="host")


def test_files_keep_their_owners_on_the_way_to_gvisor_and_back(node):
    with closing(Store(node, USER)) as store:
        name = store.start()
        store.sh(name, "touch /a /b; chmod 4755 /a; chown 1000 /b")
        for runtime in ("runsc", "runc"):
            store.start(name=name, runtime=runtime)
            assert store.sh(name, "touch /etc/c; stat -c %u:%a /a /b /etc/passwd").split() == [
                "0:4755",
                "1000:644",
                "0:644",
            ]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        *(({"name": name}, "not a valid sandbox name") for name in ("../up", "-rf", "a b", "a\nb", "", "é")),
        ({"image": None}, "needs an image"),
        ({"image": "absent"}, "no image 'absent'"),
        ({"seccomp": "absent"}, "no seccomp policy 'absent'"),
        ({"profile": "strikt"}, "Did you mean 'strict'"),
    ],
)
def test_bad_input_is_refused_by_name(node, options, complaint):
    assert complaint in Store(node, USER).refused("sandbox", **{"name": "box", "image": "host", **options})


@pytest.mark.main_case(user=USER)
def test_a_folder_that_holds_something_else_is_not_taken_over(store):
    store.node.sh('touch "$1/thesis.txt"', store.state_dir, user=store.user)
    assert "thesis.txt" in store.refused("sandbox", name="box", image="host")
    assert store.node.sh('ls -A "$1"', store.state_dir) == "thesis.txt\n"


@pytest.mark.main_case(user=USER)
def test_prune_spares_what_is_in_use(store):
    store.do("image", name="spare", src=str(artifacts.busybox_tree() / "bin"), remote_src=True)
    running, stopped = store.start(), store.start(state="stopped")
    assert not store.do("prune")["changed"]
    assert store.do("prune", check_mode=True, images=True)["images"] == ["spare"]
    pruned = store.do("prune", images=True, sandboxes=True)
    assert (pruned["images"], pruned["sandboxes"]) == (["spare"], [stopped])
    assert pruned["bytes_freed"] > 1_000_000
    assert store.sh(running, "echo alive") == "alive"
    assert not store.do("prune", images=True, sandboxes=True)["changed"]


def test_a_one_shot_application_keeps_data_only_under_an_id(node):
    store = Store(node, USER)
    script = ["sh", "-c", 'echo x >>"$XDG_DATA_HOME/runs"; wc -l <"$XDG_DATA_HOME/runs"']
    for app_id, counts in ((None, ["1", "1"]), ("org.example.Counter", ["1", "2"])):
        assert [
            store.do("run", image="host", profile="app", app_id=app_id, command=script)["stdout"] for _ in counts
        ] == counts


@pytest.mark.main_case(user="root")
def test_a_one_shot_tries_each_runtime_and_gives_the_real_reason(store):
    assert "runc could not start" in store.refused("run", image="host", command=["true"], workdir="/etc/passwd")
