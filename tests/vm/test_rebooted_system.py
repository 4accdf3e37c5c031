"""An ordinary user can have a system sandbox only under systemd, so what roles do to one is tried for them here."""

from contextlib import closing

from tests.support.node import USER
from tests.support.stores import Store

from . import systems


def test_an_ordinary_users_system_has_its_own_sysctls_and_reboots(guest):
    swappiness = guest.sh("cat /proc/sys/vm/swappiness").strip()
    with closing(Store(guest, USER)) as store:
        image = systems.deploy(store, with_python=True)
        store.do("sandbox", name="machine", image=image, profile="system", limits={"pids": 300}, private_sysctls=True)
        systems.note_clean_shutdowns(store, "machine")
        assert store.sh("machine", "cd /proc/sys/vm; touch /run/before; echo 7 >swappiness; cat swappiness") == "7"
        before = store.info("machine")
        assert before["sysctls"]["vm.swappiness"] == "7"
        assert guest.sh("cat /proc/sys/vm/swappiness").strip() == swappiness

        look = "test ! -e /run/before && systemctl is-system-running && cat /farewell /proc/sys/vm/swappiness"
        tasks = [{"name": "reboot", "reboot": {"connect_timeout": 120}}, {"name": "look", "raw": look}]
        run = store.controller().tasks(tasks, sandbox="machine")

        assert run["reboot"]["rebooted"]
        assert run["look"]["stdout"].split() == ["running", "clean", swappiness]
        after = store.info("machine")
        assert after["pid"] != before["pid"]
        assert 0 < after["usage"]["pids"] < 300
