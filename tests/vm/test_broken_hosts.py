"""The checks that only a whole machine can fail. Each passes again after its own fix."""

import pytest

from tests.support.hosts import mended_by_its_fix, mended_by_moving, preflight, under
from tests.support.node import USER

INSTALL = "apt-get install --yes --no-install-recommends"


@pytest.fixture(autouse=True)
def forget_the_fixes_sysctls(guest):
    yield
    guest.sh("rm -f /etc/sysctl.d/zz-cordon-*")


@pytest.mark.parametrize(
    ("setting", "check"),
    [
        ("kernel.unprivileged_userns_clone=0", "userns"),
        ("user.max_user_namespaces=1", "userns"),
        ("user.max_mnt_namespaces=0", "namespaces"),
        ("user.max_time_namespaces=0", "time_namespace"),
    ],
)
def test_a_sysctl_that_forbids_namespaces(guest, setting, check):
    guest.run(["sysctl", "-w", setting])
    mended_by_its_fix(guest, check, setting.replace("=", " is "), USER)


def as_a_service(guest, *properties):
    return under(guest, "systemd-run", "--pipe", "--quiet", *(f"--property={each}" for each in properties))


@pytest.mark.parametrize(("call", "check"), [("mount_setattr", "idmap"), ("prctl", "seccomp")])
def test_a_kernel_that_answers_as_a_poorer_one_would(guest, call, check):
    """An imitation: Debian has no kernel from 5.12 to 5.18, and none without seccomp."""
    found = preflight(as_a_service(guest, f"SystemCallFilter=~{call}", "SystemCallErrorNumber=EINVAL"))[check]
    assert (found["status"], "linux-image" in found["fix"]) == ("fail", True)


def test_a_login_that_is_denied_one_kind_of_namespace(guest):
    confined = as_a_service(guest, "RestrictNamespaces=~net")
    found = preflight(confined)["namespaces"]
    assert (found["status"], "net (Operation not permitted)" in found["detail"]) == ("fail", True)
    assert "Seccomp:\t2" in confined.run(["sh", "-c", found["fix"]]).stdout


def test_an_ssh_server_that_sets_no_new_privs(guest):
    guest.write("/etc/systemd/system/ssh.service.d/hardening.conf", "[Service]\nNoNewPrivileges=yes\n")
    guest.sh("systemctl daemon-reload; systemctl restart ssh")
    guest.log_out(USER)
    found = preflight(guest, USER)["newuidmap"]
    guest.run(["sh", "-c", found["fix"]])
    guest.log_out(USER)
    assert (found["status"], "no_new_privs" in found["detail"]) == ("fail", True)
    assert preflight(guest, USER)["ready"]


def test_missing_packages(guest):
    guest.sh("systemctl stop lxcfs")
    guest.sh("dpkg --purge runc crun uidmap catatonit slirp4netns passt xdg-dbus-proxy lxcfs skopeo mmdebstrap zstd")
    optional = ["init", "network", "dbus_proxy", "lxcfs", "skopeo", "mmdebstrap", "zstd"]
    before = preflight(guest, USER)
    expected = {"runtime": "fail", "newuidmap": "fail", **dict.fromkeys(optional, "warn")}
    assert {name: before[name]["status"] for name in expected} == expected
    for name in expected:
        guest.run(["sh", "-c", before[name]["fix"]])
    after = preflight(guest, USER)
    guest.sh(f"{INSTALL} crun")
    assert {after[name]["status"] for name in expected} == {"ok"}


def test_damaged_runtimes(guest):
    guest.sh("cp /bin/false /usr/bin/crun; cp /bin/false /usr/sbin/runc")
    found = preflight(guest, USER)["runtime"]
    assert (found["status"], "runc does not start" in found["detail"]) == ("fail", True)
    guest.run(["sh", "-c", found["fix"]])
    mended_by_its_fix(guest, "runtime", "under runc. crun does not start", USER, status="warn")


def test_a_damaged_newuidmap(guest):
    guest.sh("cp /bin/false /usr/bin/newuidmap")
    mended_by_its_fix(guest, "newuidmap", "could not map", USER)


def test_the_cpu_controller_is_not_delegated(guest):
    unit = f"user@{guest.sh('id -u', user=USER).strip()}.service"
    guest.write("/etc/systemd/system/user@.service.d/stingy.conf", "[Service]\nDelegate=\nDelegate=memory pids\n")
    guest.sh('rm -r "/etc/systemd/system/$1.d"; systemctl daemon-reload; systemctl restart "$1"', unit)
    mended_by_its_fix(guest, "cgroups", "No cpu controller is delegated", USER, profiles=["system"])


def test_a_user_who_does_not_linger_or_has_no_manager(guest):
    guest.run(["loginctl", "disable-linger", USER])
    mended_by_its_fix(guest, "linger", "does not linger", USER, profiles=["system"])
    guest.sh('systemctl stop "user@$(id -u "$1").service"', USER)
    mended_by_its_fix(guest, "cgroups", "cannot make a scope", user=USER, profiles=["system"])


def test_a_store_on_xfs_without_d_type(guest):
    guest.sh(f"""
        {INSTALL} xfsprogs
        truncate -s 2G /srv/xfs.img; mkfs.xfs -q -m crc=0 -n ftype=0 /srv/xfs.img
        mount --mkdir -o loop /srv/xfs.img /mnt/xfs
    """)
    mended_by_moving(guest, "overlayfs", "d_type", "/mnt/xfs/store")
    guest.sh("umount /mnt/xfs; rm /srv/xfs.img")


def test_a_store_on_nfs(guest):
    guest.sh(f"""
        {INSTALL} nfs-kernel-server
        install -d -o {USER} /srv/export; exportfs -o rw,fsid=0 127.0.0.1:/srv/export
        mount --mkdir -t nfs4 127.0.0.1:/ /mnt/nfs
    """)
    mended_by_moving(guest, "overlayfs", "(on nfs4) cannot hold an overlay", "/mnt/nfs/store", USER)
    assert guest.sh("ls -A /srv/export") == ""
    guest.sh("umount /mnt/nfs; systemctl disable --now nfs-server; systemctl stop nfsdcld")


def test_an_overlay_module_that_is_not_loaded(guest):
    guest.sh("modprobe --remove overlay")
    guest.write("/etc/modprobe.d/hardening.conf", "install overlay /bin/false\nblacklist overlay\nblacklist cramfs\n")
    mended_by_its_fix(guest, "overlayfs", "module is not loaded", USER)
    assert guest.sh("grep -v '^#' /etc/modprobe.d/hardening.conf") == "blacklist cramfs\n"


def test_yama_and_a_fix_that_takes_a_reboot(guest):
    guest.sh("sysctl -w kernel.yama.ptrace_scope=2")
    mended_by_its_fix(guest, "yama", "is 2", USER, profiles=["strict"])

    guest.sh("rm /etc/sysctl.d/zz-*; echo kernel.yama.ptrace_scope=3 >/etc/sysctl.d/99-hard.conf; sysctl --system")
    broken = preflight(guest, USER, profiles=["default", "strict"])
    assert (broken["yama"]["status"], broken["profiles"]) == ("fail", {"default": True, "strict": False})
    guest.run(["sh", "-c", broken["yama"]["fix"]])
    guest.reboot()
    guest.sh("rm /etc/sysctl.d/99-hard.conf")
    assert preflight(guest, user=USER, profiles=["strict", "system"])["ready"]
