import pytest

from plugins.module_utils._host.checks.finding import PROFILES
from tests.support.artifacts import CHECKOUT
from tests.support.hosts import preflight, under
from tests.support.node import USER, wait_until

HOST_ROLE = [{"include_role": {"name": "cordon.linux.host"}}]
# Debian's kernel lacks Ubuntu's switch, so this profile does its work: it allows all but making a user namespace.
RESTRICTION = """
abi <abi/4.0>,
profile restricted flags=(attach_disconnected) {
  capability, network, unix, dbus, signal, ptrace, mount, umount, pivot_root,
  /{,**} rwlkm,
  /** pix,
}
"""
MAKE_NAMESPACE = """
from plugins.module_utils._kernel import userns
from plugins.module_utils._store import ids
userns.create(*ids.user_map())
"""


def test_the_bare_guest_is_told_everything_that_it_lacks(preparation):
    statuses = {check["id"]: check["status"] for check in preparation.bare["checks"]}
    assert {name for name in statuses if statuses[name] == "fail"} >= {
        "subid",
        "newuidmap",
        "runtime",
        "runsc",
        "linger",
    }
    assert {statuses[name] for name in ("init", "network", "dbus_proxy", "lxcfs", "skopeo", "mmdebstrap")} == {"warn"}


def test_the_roles_leave_no_failure_and_no_warning(guest, user):
    result = preflight(guest, user, profiles=list(PROFILES))
    assert [check for check in result["checks"] if check["status"] not in ("ok", "skip")] == []


def test_a_second_run_changes_nothing(preparation):
    assert "Install with apt" in preparation.first_run.changed
    assert preparation.guest.controller().playbook(preparation.playbook).changed == []
    assert "cordon" not in preparation.guest.sh("ls /etc/sysctl.d /etc/apparmor.d")


def test_lxcfs_is_told_to_show_cpu_limits(guest):
    assert "--enable-cfs" in guest.sh("ps -o args= -C lxcfs")


@pytest.mark.parametrize("runtime", ["crun", "runc"])
def test_a_sandbox_runs(guest, user, runtime):
    result = guest.module("sandbox", user, name="trial", image="host", runtime=runtime)
    assert not result["failed"], result
    pid = result["sandbox"]["pid"]
    uid_map, status = (guest.sh(f"cat /proc/{pid}/{name}") for name in ("uid_map", "status"))
    assert guest.module("sandbox", user, name="trial", state="absent")["changed"]
    assert result["sandbox"]["runtime"] == runtime
    assert "0" not in [row.split()[1] for row in uid_map.splitlines()]
    assert "Seccomp:\t2" in status


def test_a_users_sandbox_outlives_their_login(guest):
    started = guest.module("sandbox", USER, name="stays", image="host")["sandbox"]
    session = guest.sh("echo $XDG_SESSION_ID", user=USER).strip()
    guest.run(["loginctl", "terminate-session", session])  # As a logout does under KillUserProcesses=yes.
    guest.log_out(USER)
    wait_until(lambda: guest.run(["loginctl", "show-session", session], check=False).returncode, timeout=120)
    (found,) = guest.module("sandbox_info", USER, name="stays")["sandboxes"]
    guest.module("sandbox", USER, name="stays", state="absent")
    assert (found["status"], found["pid"]) == (started["status"], started["pid"])


def test_a_namespace_that_apparmor_lets_be_made_but_not_used(guest):
    profile = RESTRICTION.replace("restricted", "mountless").replace(" mount,", " userns,")
    guest.run(["apparmor_parser", "--replace"], input=profile)
    confined = under(guest, "aa-exec", "--profile=mountless")
    confined.run(["unshare", "--user", "true"], USER)
    found = preflight(confined, USER)["userns"]
    assert (found["status"], "AppArmor keeps alice" in found["detail"]) == ("fail", True)


def test_namespaces_are_opened_only_on_request_and_only_to_the_launcher(guest):
    def can_make_namespace(login):
        argv = ["aa-exec", "--profile=restricted", "env", f"--chdir={CHECKOUT}", "python3", "-c", MAKE_NAMESPACE]
        done = guest.run(["runuser", "-u", login, "--", *argv], check=False)
        assert done.returncode == 0 or "Cannot create a user namespace" in done.stderr, done.stderr
        return done.returncode == 0

    guest.run(["apparmor_parser", "--replace"], input=RESTRICTION)
    guest.sh("id outsider || useradd outsider")
    assert not can_make_namespace(USER)

    denied = preflight(under(guest, "aa-exec", "--profile=restricted"), USER)["userns"]
    assert "AppArmor keeps alice" in denied["detail"]

    guest.sh("sysctl -w kernel.unprivileged_userns_clone=0")
    variables = {"host_users": [USER], "host_apparmor_grant": "always", "host_allow_user_namespaces": True}
    try:
        granted = guest.controller().run("sh", "-c", denied["fix"].replace("NODES", "node"), check=False)
        assert "kernel.unprivileged_userns_clone is 0" in granted.output
        allowed = guest.controller().tasks(HOST_ROLE, variables=variables)
        assert allowed.changed == ["Keep the settings across reboots", "Apply the settings now"]
        assert can_make_namespace(USER)
        assert not can_make_namespace("outsider")
        assert guest.run(["aa-exec", "--profile=restricted", "unshare", "--user", "true"], USER, check=False).returncode
    finally:
        guest.sh("sysctl -w kernel.unprivileged_userns_clone=1; rm -f /etc/sysctl.d/zz-cordon-*")
        guest.sh("rm -rf /usr/local/libexec/cordon-userns /etc/apparmor.d/cordon-userns")
