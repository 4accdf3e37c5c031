"""Health checks, state: healthy, and going back from an update that fails."""

import gzip

import pytest

from tests.support import artifacts
from tests.support.image_archives import docker_save
from tests.support.node import USER, wait_until
from tests.support.releases import Release
from tests.support.stores import Store, install_runsc

QUICK = {"interval": "200ms", "retries": 2}
READY = {"test": "cat /ready", **QUICK}
thorough = pytest.mark.thorough


def health(store, name="box"):
    return store.info(name)["health"]


def count(store, words):
    return store.sh("box", "ps -o args").splitlines().count(words)


@pytest.mark.parametrize(
    ("user", "runtime"), [(USER, "auto"), ("root", "runsc"), pytest.param("root", "crun", marks=thorough)]
)
def test_health_follows_the_check(store, runtime):
    install_runsc(store.node)
    box = {"name": "box", "image": store.image("busybox"), "runtime": runtime, "user": "guest"}
    check = {"test": "id -u; cat /tmp/ready", **QUICK}
    failed = store.attempt(
        "sandbox", **box, command="sh -c 'echo waiting; sleep 999'", healthcheck=check, state="healthy"
    )
    assert (failed["failed"], failed["changed"], failed["rolled_back"]) == (True, True, False)
    assert "failed 2 time(s) in a row" in failed["msg"]
    assert "No such file" in failed["msg"]
    assert "log ends with 'waiting'" in failed["msg"]
    pid = failed["sandbox"]["pid"]

    store.sh("box", "echo fine >/tmp/ready")
    wait_until(lambda: health(store)["status"] == "healthy")
    assert health(store)["output"] == "1000\nfine\n"
    row = store.node.run([store.program, "ps"], store.user).stdout.splitlines()[1]
    assert "running (healthy)" in row
    assert row.endswith("fine")
    assert not store.do("sandbox", name="box", state="healthy")["changed"]

    hanging = {"test": "sleep 77; true", "timeout": 0.5, **QUICK}
    assert store.do("sandbox", name="box", healthcheck=hanging)["actions"] == ["updated"]
    wait_until(lambda: health(store)["status"] == "unhealthy", timeout=90)
    assert (health(store)["exit_code"], store.info("box")["pid"]) == (124, pid)
    assert store.do("sandbox", name="box", healthcheck={"test": "NONE"})["sandbox"]["health"] is None
    wait_until(lambda: count(store, "sleep 77") + count(store, "/bin/sh") == 0)


@pytest.mark.parametrize("user", [USER])
def test_an_old_pass_is_not_taken_for_health(store):
    store.start(name="box", healthcheck={"test": "cat /ready", "interval": "1h", "timeout": "10", "retries": 1})
    store.sh("box", "touch /ready")
    assert store.do("sandbox", name="box", state="healthy")["sandbox"]["health"]["status"] == "healthy"
    assert not store.do("sandbox", name="box", state="healthy", check_mode=True).get("warnings")
    store.sh("box", "rm /ready")
    failed = store.attempt("sandbox", name="box", state="healthy")
    assert (failed["failed"], failed["changed"], failed["health"]["exit_code"]) == (True, False, 1)
    assert "cannot tell" in str(store.do("sandbox", name="box", state="healthy", check_mode=True)["warnings"])
    assert store.do("sandbox", name="box", state="stopped")["sandbox"]["health"]["status"] == "stopped"


@pytest.mark.parametrize("user", [USER])
def test_the_shell_that_starts_checks_changes_no_outcome(store):
    store.start(name="box", healthcheck={"test": ["sh", "-c", 'echo "$0"; exit 3', "a 'b'\n$HOME"], **QUICK})
    wait_until(lambda: health(store)["exit_code"] == 3)
    assert health(store)["output"] == "a 'b'\n$HOME\n"

    store.do("sandbox", name="box", healthcheck={"test": ["true"], "interval": 0.1, "retries": 1}, state="healthy")
    store.sh(
        "box", "for _ in 1 2 3; do kill -9 $(ps -o pid,args | awk '$2 == \"/bin/sh\" {print $1}') || :; sleep .2; done"
    )
    assert health(store)["status"] == "healthy"

    odd = {"env": {"a.b": "c"}, "healthcheck": {"test": ["env"], **QUICK}}
    assert "a.b=c\n" in store.do("sandbox", name="box", **odd, state="healthy")["sandbox"]["health"]["output"]
    store.sh("box", "rm /bin/sh")
    assert "no-such" in store.refused(
        "sandbox", name="box", healthcheck={"test": ["no-such"], **QUICK}, state="healthy"
    )


@pytest.mark.parametrize("user", [USER])
def test_an_images_check_is_the_default(store):
    assert "has no health check" in store.refused("sandbox", name="box", image=store.image("busybox"), state="healthy")
    assert not store.do("sandbox_info")["sandboxes"]
    predicted = store.do("sandbox", name="box", image="busybox", state="healthy", check_mode=True)
    assert "assumes that an earlier task gives the image one" in str(predicted["warnings"])
    store.do("image", name="busybox", config={"healthcheck": READY, "ports": [80], "labels": {"a": "b"}})
    slow = {"command": "sh -c 'sleep 2; touch /ready; sleep 999'", "healthcheck": {"start_period": "5m"}}
    started = store.do("sandbox", name="box", image="busybox", **slow, state="healthy")["sandbox"]
    assert (started["exposed_ports"], started["image_labels"]) == (["80/tcp"], {"a": "b"})
    store.do("image", name="busybox", config={"healthcheck": {"test": "echo other"}})
    updated = store.do("sandbox", name="box", image="busybox", **slow, state="healthy")
    assert (updated["actions"], updated["sandbox"]["health"]["output"]) == (["updated"], "other\n")


@pytest.mark.parametrize("user", [USER])
def test_a_command_that_ends_at_once_is_no_success(store):
    box = {"name": "box", "image": store.image("busybox")}
    assert "exit status 0" in str(store.do("sandbox", **box, command="true")["warnings"])
    passing = {"healthcheck": {"test": "true", "interval": 0.1}, "state": "healthy"}
    assert "exit status 4" in store.refused("sandbox", **box, command="sh -c 'sleep .3; exit 4'", **passing)


@pytest.mark.parametrize(
    ("user", "options"),
    [(USER, {}), ("root", {"limits": {"disk": "16m"}}), pytest.param("root", {"runtime": "runsc"}, marks=thorough)],
)
def test_a_failed_update_is_rolled_back(store, options):
    install_runsc(store.node)
    store.start(name="build")

    def version(script):
        store.sh("build", f"echo '{script}' >/serve")
        store.do("image", name="app", from_sandbox="build", config={"cmd": "sh /serve"})

    box = {"name": "box", "image": "app", "use_entrypoint": True, "recreate": "on_image_change", "stop_timeout": 0}
    box |= {"healthcheck": READY, "state": "healthy", "secrets": {"key": "first"}, **options}
    version("cp /run/secrets/key /ready; sleep 999")
    first = store.do("sandbox", **box)["sandbox"]
    store.sh("box", "echo precious >/data")
    store.do("snapshot", sandbox="box", name="kept")

    def fails(message, **changes):
        failed = store.attempt("sandbox", **{**box, **changes})
        assert (failed["failed"], failed["changed"], failed["rolled_back"]) == (True, True, True), failed
        assert message in failed["msg"]
        assert "was rolled back. The sandbox is as it was before, and runs again" in failed["msg"]
        back = failed["sandbox"]
        assert (back["image_id"], back["health"]["status"], len(back["snapshots"])) == (first["image_id"], "healthy", 1)
        assert store.sh("box", "cat /data /run/secrets/key") == "precious\nfirst"

    fails("in a row", command="sh -c 'rm /ready; sleep 999'", secrets={"key": "second"})
    version("echo cannot load >&2; exit 3")
    fails("exit status 3. Its log ends with 'cannot load'", healthcheck={**READY, "interval": "1m"})
    version("sleep 999")
    store.do("prune")
    fails("in a row")
    version("touch /ready; sleep 999")
    assert store.do("sandbox", **box)["sandbox"]["snapshots"] == []
    assert not store.do("sandbox", **box)["changed"]
    assert store.node.sh('cd "$1"; find spare tmp -mindepth 1', store.state_dir) == ""


@pytest.mark.parametrize("user", [USER])
def test_an_earlier_releases_sandbox_is_restarted_only_when_health_is_asked_for(store):
    layers, config = (
        [gzip.decompress(artifacts.busybox_tarball().read_bytes())],
        {"Healthcheck": {"Test": ["CMD", "id"]}},
    )
    image = {"name": "app", "src": f"{store.state_dir}/../app.tar", "remote_src": True}
    store.node.write(image["src"], docker_save(layers, config=config))
    box, release = {"name": "box", "image": "app", "recreate": "on_image_change"}, Release(store, "0.3.0")
    release.do("image", **image)
    pid = release.do("sandbox", **box)["sandbox"]["pid"]
    assert not store.do("image", **image)["changed"]
    same = store.do("sandbox", **box)
    assert (same["changed"], same["sandbox"]["pid"], same["sandbox"]["health"]) == (False, pid, None)
    assert "started by an earlier release. Restart it" in store.refused("snapshot", sandbox="box", name="one")
    checked = store.do("sandbox", **box, state="healthy")
    assert (checked["actions"], checked["sandbox"]["health"]["status"]) == (["updated", "restarted"], "healthy")


@thorough
def test_a_system_is_checked_again_after_its_reboot(node):
    store = Store(node, "root")
    check = {"test": "systemctl is-active dbus.socket", "interval": 1, "start_period": 120}
    store.start("debian", "box", profile="system", healthcheck=check, state="healthy", secrets={"key": "value"})
    pid = store.info("box")["pid"]
    store.run("box", "systemctl reboot")
    wait_until(lambda: store.info("box")["pid"] != pid, timeout=120)
    assert not store.do("sandbox", name="box", state="healthy")["changed"]
    assert "/bin/sh" not in store.sh("box", "ps -e -o args=").splitlines()
    store.do("snapshot", sandbox="box", name="up")
    store.sh("box", "touch /var/lib/docker/later /later")
    store.do("snapshot", sandbox="box", name="up", state="restored")
    assert store.sh("box", "ls /var/lib/docker; test ! -e /later; cat /run/secrets/key") == "value"
    store.close()
