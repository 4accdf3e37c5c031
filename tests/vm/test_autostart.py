"""Sandboxes across logouts, failures and reboots."""

import time
from contextlib import ExitStack, closing

import pytest

from tests.support.node import USER, wait_until
from tests.support.releases import RELEASES, Release
from tests.support.stores import Store

from . import systems

ODD = "a b'c\"d $UNSET ${UNSET} $$ %h \\n ;é"
COUNT_RUNS = (
    "echo run >>/runs; until test -e /status; do sleep 0.5; done; status=$(cat /status); rm /status; exit $status"
)


def odd_store(guest, user):
    store = Store(guest, user)
    store.state_dir += f"/{ODD}"
    return store


def systemctl(store, *arguments):
    manager = [] if store.user == "root" else ["--user"]
    return store.node.run(["systemctl", *manager, "--no-legend", *arguments], store.user).stdout


def test_sandboxes_survive_a_logout_shut_down_cleanly_and_come_back_after_a_reboot(guest):
    with ExitStack() as stack:
        stores = [stack.enter_context(closing(odd_store(guest, user))) for user in ("root", USER)]
        pids = []
        for store in stores:
            options = {"name": "lasting", "image": "host", "autostart": True, "limits": {"pids": 100}}
            pids.append(store.do("sandbox", **options)["sandbox"]["pid"])
            assert not store.do("sandbox", **options)["changed"]
            store.sh("lasting", "echo kept >/file")
            store.do("sandbox", name="machine", image=systems.deploy(store), profile="system")
            systems.note_clean_shutdowns(store, "machine")

        for store in stores:
            guest.log_out(store.user)
        wait_until(lambda: guest.sh("loginctl show-user --value -p State $1", USER) == "lingering\n", 60)
        assert [store.info("lasting")["pid"] for store in stores] == pids

        guest.reboot()
        for store in stores:
            wait_until(lambda store=store: store.info("lasting")["status"] == "running", 300)
            assert store.sh("lasting", "cat /file") == "kept"
            assert store.info("machine")["status"] == "stopped"
            assert guest.sh('cat "$1/sandboxes/machine/upper/farewell"', store.state_dir) == "clean\n"

            assert "cordon-lasting" in systemctl(store, "list-units", "--type=service", "cordon-*")
            assert store.do("sandbox", name="lasting", autostart=False)["actions"] == ["updated"]
            wait_until(lambda store=store: not systemctl(store, "list-units", "--all", "cordon-lasting-*.service"))
            assert store.info("lasting")["status"] == "running"
        assert guest.sh("find /etc/systemd/system /home/*/.config -name 'cordon-lasting*'") == ""


@pytest.mark.parametrize("version", RELEASES)
def test_the_unit_of_an_earlier_release_starts_its_sandbox_after_an_upgrade(guest, user, version):
    with closing(Store(guest, user)) as store:
        options = {"name": "old", "image": "host", "autostart": True}
        pid = Release(store, version).do("sandbox", **options)["sandbox"]["pid"]
        unit = systemctl(store, "list-unit-files", "cordon-old-*.service").split()[0]
        written, launcher = systemctl(store, "cat", unit), guest.sh('cat "$1"', store.program)

        assert store.do("sandbox", **options)["sandbox"]["pid"] == pid
        assert guest.sh('cat "$1"', store.program) != launcher
        assert systemctl(store, "cat", unit) == written
        for verb, status in (("start", "running"), ("stop", "stopped"), ("start", "running")):
            systemctl(store, verb, unit)
            assert store.info("old")["status"] == status
        assert store.sh("old", "hostname") == "old"


def test_the_restart_policy(guest, user):
    with closing(odd_store(guest, user)) as store:

        def runs():
            return guest.sh('wc -l <"$1/sandboxes/job/upper/runs" || echo 0', store.state_dir).strip()

        def end_with(status):
            store.run("job", f"echo {status} >/new; mv /new /status")

        def settles_stopped():
            wait_until(lambda: not systemctl(store, "list-units", "cordon-job-*"), 120)
            return store.info("job")["status"] == "stopped"

        def await_run(number):
            wait_until(lambda: runs() == str(number), 120)
            wait_until(lambda: store.info("job")["status"] == "running", 60)

        store.start("host", "job", command=["sh", "-c", COUNT_RUNS], restart_policy="on_failure")
        end_with(3)
        await_run(2)
        end_with(0)
        assert settles_stopped()

        store.do("sandbox", name="job", restart_policy="never")
        assert store.do("sandbox", name="job", restart_policy="always")["actions"] == ["updated"]
        end_with(0)
        await_run(4)
        store.do("sandbox", name="job", state="stopped")
        assert settles_stopped()
        assert runs() == "4"

        store.do("sandbox", name="job", command=["sh", "-c", "echo run >>/runs; exit 1"])
        wait_until(lambda: int(runs()) > 5, 120)
        guest.run([store.program, "stop", "job"], user)
        assert settles_stopped()


def test_without_linger_the_user_is_told_and_a_plain_sandbox_outlives_the_login(guest):
    guest.sh("id visitor || useradd --create-home visitor")
    with closing(Store(guest, "visitor")) as store:
        assert "enable-linger visitor" in store.refused("sandbox", name="box", image="host", autostart=True)
        result = store.do("sandbox", name="box", image="host")
        assert "enable-linger visitor" in str(result["warnings"])
        guest.log_out("visitor")
        time.sleep(15)  # logind stops a user's manager ten seconds after the last session.
        assert store.info("box")["pid"] == result["sandbox"]["pid"]
