"""The checks that only another kernel, or other kernel options, can fail. They run last, and leave the guest so."""

import re

from tests.support.hosts import preflight
from tests.support.node import USER

from . import disk

CGROUP_V1 = "systemd.unified_cgroup_hierarchy=0 systemd.legacy_systemd_cgroup_controller=1"
FORCE_V1 = "SYSTEMD_CGROUP_ENABLE_LEGACY_FORCE=1"


def configure_grub(guest, options):
    guest.sh("rm -rf /etc/default/grub.d; mkdir -p /boot/grub; touch /boot/vmlinuz-0")
    guest.write("/etc/default/grub", f'GRUB_CMDLINE_LINUX_DEFAULT="{options}"\n')


def options_from_grub(guest):
    """QEMU starts the kernel itself, so it must be told what GRUB would have passed."""
    return re.search(r"^\s*linux\s+/boot/vmlinuz-0 root=\S+ ro (.*)", guest.sh("cat /boot/grub/grub.cfg"), re.M)[1]


def test_linux_5_10_with_a_controller_disabled(guest):
    configure_grub(guest, "cgroup_disable=memory,pids consoleblank=0")
    guest.reboot(kernel=disk.older_kernel("bullseye"), kernel_options="cgroup_disable=memory,pids")
    broken = preflight(guest, profiles=["system"])
    assert (broken["kernel"]["status"], broken["cgroups"]["status"]) == ("fail", "fail")
    assert "lacks mount_setattr" in broken["kernel"]["detail"]
    assert "turns off the memory and pids" in broken["cgroups"]["detail"]

    guest.run(["sh", "-c", broken["cgroups"]["fix"]])
    assert options_from_grub(guest).split() == ["consoleblank=0"]
    guest.reboot(kernel_options=options_from_grub(guest))
    assert preflight(guest, profiles=["system"])["ready"]


def test_linux_6_1_with_cgroup_v1(guest):
    kernel = disk.older_kernel("bookworm")
    configure_grub(guest, f"{CGROUP_V1} {FORCE_V1}")
    guest.reboot(kernel=kernel, kernel_options=f"{CGROUP_V1} {FORCE_V1}")
    broken = {user: preflight(guest, user, profiles=["default", "system"]) for user in ("root", USER)}
    assert [each["profiles"] for each in broken.values()] == [{"default": True, "system": False}] * 2, broken
    assert "Only cgroup v1 is mounted" in broken["root"]["cgroups"]["detail"]
    assert "Cgroup v1 cannot be delegated" in broken[USER]["cgroups"]["detail"]
    assert broken["root"]["cgroups"]["fix"] == broken[USER]["cgroups"]["fix"]

    guest.sh("umount /sys/fs/cgroup/pids")
    unmounted = preflight(guest)["cgroups"]
    assert "No cgroup hierarchy has the pids controller" in unmounted["detail"]
    guest.run(["sh", "-c", unmounted["fix"]])
    assert preflight(guest)["cgroups"]["detail"] == broken["root"]["cgroups"]["detail"]

    guest.run(["sh", "-c", broken[USER]["cgroups"]["fix"]])
    guest.reboot(kernel=kernel, kernel_options=options_from_grub(guest))
    for user in broken:
        assert preflight(guest, user, profiles=["default", "strict", "system"])["ready"]


def test_selinux_with_a_confined_login(guest):
    def log_in_and_check():
        """Through Ansible, because a confined user may not run the tests' own Python."""
        task = {"name": "check", "cordon.linux.preflight": {"profiles": ["default", "strict"], "fail": False}}
        result = guest.controller(user=USER).tasks([task])["check"]
        return result, next(check for check in result["checks"] if check["id"] == "selinux")

    guest.sh("setfiles -m -F -e /proc -e /sys -e /dev -e /run /etc/selinux/default/contexts/files/file_contexts /")
    guest.sh("rm -f /.autorelabel")  # Or else the guest would do that again, and reboot by itself.
    guest.reboot(kernel_options="security=selinux enforcing=0")
    guest.sh("setenforce 1")
    try:
        _, confined = log_in_and_check()
        assert (confined["status"], "user_u:user_r:user_t" in confined["detail"]) == ("warn", True), confined
        guest.run(["sh", "-c", confined["fix"]])
        result, unconfined = log_in_and_check()
        assert "is enforcing and this login is unconfined" in unconfined["detail"]
        assert result["profiles"]["default"], result["msg"]
        (runsc,) = [check for check in result["checks"] if check["id"] == "runsc"]
        assert (runsc["status"], "executable memory" in runsc["detail"]) == ("fail", True), runsc
        guest.run(["sh", "-c", runsc["fix"]])
        assert log_in_and_check()[0]["ready"]
    finally:
        guest.sh("setenforce 0")
