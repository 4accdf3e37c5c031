"""Each check fails on a node that is really broken, and passes after its own fix. tests/vm has the rest."""

import hashlib
import json
import sys

import pytest

from plugins.module_utils._host.checks import suite
from tests.support import artifacts
from tests.support.hosts import mended_by_its_fix, mended_by_moving, preflight, under
from tests.support.node import USER
from tests.support.overlays import make_unfit_for_overlays
from tests.support.quick_node import QuickNode

EVERYTHING = (
    "find /etc /home /root/.[a-z]*cordon* /var/lib/cordon /tmp /dev/shm 2>&1 | sort; cat /proc/mounts; ps -eo comm"
)
RUNSC = "/usr/local/bin/runsc"
MOUNT_IDMAPPED = """
import os, sys
from plugins.module_utils._kernel import syscalls, userns
rows = [(0, 0, 2**31)]
tree = syscalls.clone_tree(os.open(sys.argv[1], os.O_PATH))
syscalls.restrict_tree(tree, syscalls.MOUNT_ATTR_IDMAP, userns.create(rows, rows))
syscalls.attach_tree(tree, sys.argv[1])
"""


def install_gvisor_as_told(node, fix):
    """Paste a fix that installs gVisor, but with a file in the place of upstream, which no test can reach."""
    assert "version=latest" in fix
    node.controller().run(
        "sh", "-c", fix.replace("version=latest", f"src={artifacts.runsc()}").replace("NODES", "node")
    )


@pytest.fixture(scope="module")
def fragile_node():
    with QuickNode() as node:
        node.sh("rm -f /usr/bin/runsc /usr/bin/mmdebstrap")  # Its --version would be a third of each check.
        yield node


@pytest.fixture
def node(fragile_node):
    """One node for all, since each test mends what it breaks. Only the ranges and runsc are reset."""
    for path in ("/etc/subuid", "/etc/subgid"):
        fragile_node.write(path, "alice:100000:65536\n")
    fragile_node.sh(f"rm -rf {RUNSC}* /usr/local/bin/gvisor-bin /home/alice/.local")
    return fragile_node


def test_a_sound_node_is_ready_and_stays_as_it_was(node, user):
    node.module("image_info", user)  # The Python that runs this user's modules is then among the processes.
    before = node.sh(EVERYTHING)
    result = preflight(node, user, profiles=["default", "app"])
    assert (result["ready"], result["changed"], result["profiles"]) == (True, False, {"default": True, "app": True})
    assert [check["id"] for check in result["checks"]] == list(suite.CHECKS)
    assert all(bool(check["fix"]) == (check["status"] in ("warn", "fail")) for check in result["checks"])
    assert result["runtime"]["status"] == "ok"
    assert node.sh(EVERYTHING) == before


def test_a_problem_fails_only_the_profiles_that_suffer_from_it(node):
    node.write("/etc/subuid", "")
    assert preflight(node, USER, profiles=["app", "default"])["profiles"] == {"app": True, "default": False}
    lenient = preflight(node, USER, profiles=["app"])
    assert (lenient["ready"], lenient["subid"]["status"]) == (True, "warn")
    assert not preflight(node, USER, profiles=["app"], require=["subid"])["ready"]
    failed = node.module("preflight", USER)
    assert failed["failed"]
    assert lenient["subid"]["fix"] in failed["msg"]
    assert [check["id"] for check in failed["checks"]] == list(suite.CHECKS)
    assert failed["msg"].count("Fix:") == 1


@pytest.mark.parametrize(
    ("ranges", "says"),
    [
        ("", "has no subordinate IDs"),
        ("alice:100000:1000\n", "has 1000 subordinate IDs"),
        ("alice:1000:65536\n", "line 1 (alice:1000:65536) holds UID"),
        ("zed:100000:65536\nalice:165535:65536\n", "line 1 (zed:100000:65536) overlaps line 2 (alice:165535:65536)"),
        ("\ufeffalice:100000:65536\r\n", "line 1 is malformed"),
    ],
)
def test_broken_ranges(node, ranges, says):
    for path in ("/etc/subuid", "/etc/subgid"):
        node.write(path, ranges)
    mended_by_its_fix(node, "subid", says, user=USER)
    assert preflight(node, USER)["newuidmap"]["status"] == "ok"


def test_ranges_that_cannot_be_read(node):
    node.sh("chmod 600 /etc/subuid /etc/subgid")
    mended_by_its_fix(node, "subid", "may not read /etc/subuid or /etc/subgid", USER)
    node.write("/etc/subuid", "alice:100000:65536\r\n".encode("utf-16"))
    mended_by_its_fix(node, "subid", "as UTF-16 does", USER)
    assert node.path("/etc/subuid").read_text() == "alice:100000:65536\n"
    node.write("/etc/subuid", "# ranges\rzed:200000:10\ralice:100000:65536\r")
    assert "carriage return alone" in node.module("subid", options={"user": USER})["msg"]
    mended_by_its_fix(node, "subid", "carriage return alone", USER)
    assert node.path("/etc/subuid").read_bytes() == b"# ranges\nzed:200000:10\nalice:100000:65536\n"


def test_other_users_clashing_ranges_are_shown(node):
    node.write("/etc/subuid", "alice:100000:65536\nyan:200000:10\nzed:200009:10\n")
    found = preflight(node, USER)["subid"]
    assert (found["status"], node.sh(found["fix"])) == ("warn", "yan:200000:10\nzed:200009:10\n")


def test_other_users_malformed_lines_are_a_warning(node):
    node.write("/etc/subuid", "alice:100000:65536\nit's / & nonsense\n zed : 200000:10\n")
    mended_by_its_fix(node, "subid", "line 3 is malformed", USER, status="warn")
    assert node.path("/etc/subuid").read_text() == "alice:100000:65536\n#it's / & nonsense\nzed:200000:10\n"


def test_a_range_that_moved_under_stored_files(node):
    assert node.module("image", USER, name="busybox", src=str(artifacts.busybox_tarball()), remote_src=True)["changed"]
    node.write("/etc/subuid", "alice:300000:65536\n")
    mended_by_its_fix(node, "subid", "depend on the earlier ones", USER)


def test_root_without_a_pool(node):
    mended_by_its_fix(node, "subid", "built-in pool", status="warn")
    assert "IDs for 4096 of root's sandboxes" in preflight(node)["subid"]["detail"]
    node.write("/etc/subgid", "")
    mended_by_its_fix(node, "subid", "in both")


def test_a_real_group_inside_the_built_in_pool(node):
    node.sh("groupadd --gid 1610700000 directory")
    mended_by_its_fix(node, "subid", "overlaps directory's own ID")
    node.sh("groupdel directory")


def test_a_pool_that_is_full_is_not_blamed_on_the_runtime(node):
    for path in ("/etc/subuid", "/etc/subgid"):
        node.write(path, "cordon:500000:65536\n")
    assert not node.module("sandbox", name="only", image="host")["failed"]
    found = preflight(node)["runtime"]
    node.module("sandbox", name="only", state="absent")
    assert found["status"] == "ok", found


def test_a_login_in_a_chroot(node):
    jailed = under(node, "unshare", "--mount", "sh", "-c", 'mount --rbind / /mnt && exec chroot /mnt "$@"', "sh")
    result = preflight(jailed, user=USER)
    assert (result["ready"], result["runtime"]["status"]) == (False, "skip")
    assert "a container or a chroot" in result["userns"]["detail"]


@pytest.mark.parametrize(
    ("damage", "says"),
    [
        ("chmod u-s /usr/bin/newgidmap", "newgidmap has neither the setuid bit"),
        ("mount --bind -o nosuid /usr/bin /usr/bin", "nosuid mount"),
    ],
)
def test_a_powerless_newuidmap_is_never_a_silent_single_id_map(node, damage, says):
    node.sh(damage)
    mended_by_its_fix(node, "newuidmap", says, USER, profiles=["app"])


@pytest.mark.parametrize(
    ("mount", "check", "says", "login"),
    [
        ('mount -t tmpfs -o size=1m tmpfs "$1"', "space", "Less than 64 MiB", "root"),
        ('mount -t tmpfs -o nr_inodes=50 tmpfs "$1"', "space", "inodes", "root"),
        ('mount -t tmpfs -o ro tmpfs "$1"', "state_dir", "read-only", "root"),
        ('touch "$1/thesis.tex"', "state_dir", "already holds 'thesis.tex'", USER),
    ],
)
def test_an_unfit_state_directory(node, mount, check, says, login):
    folder = node.sh("mktemp -d '/opt/a b,c:XXXX'").strip()
    node.sh(f'{mount}; test -O "$1" -a "$2" = root || chown "$2" "$1"', folder, login)
    mended_by_moving(node, check, says, folder, login)


def test_a_state_directory_that_takes_no_overlay(node):
    make_unfit_for_overlays(node, folder := "/opt/a b,c:unfit")
    node.run(["chown", USER, folder])
    mended_by_moving(node, "overlayfs", "(on overlay) cannot hold an overlay", folder, USER)


def test_a_state_directory_with_little_room_or_another_owner(node):
    node.sh("mount --mkdir -t tmpfs -o size=200m tmpfs /opt/small")
    mended_by_moving(node, "space", "Less than 1 GiB", "/opt/small/store", status="warn")
    mended_by_moving(node, "state_dir", "belongs to UID 0", "/opt/small", USER)


def test_a_state_directory_on_an_idmapped_mount(node):
    folder = node.new_folder()
    argv, env = [sys.executable, "-c", MOUNT_IDMAPPED, folder], {"PYTHONPATH": artifacts.CHECKOUT}
    node.run(argv, env=env)
    kernel_maps_again = node.run(["unshare", "--mount", *argv], env=env, check=False).returncode == 0
    if kernel_maps_again:
        assert preflight(node, state_dir=folder)["idmap"]["status"] == "ok"
    else:
        mended_by_moving(node, "idmap", "idmapped already", folder)


def test_a_hardened_dev_shm_is_no_obstacle(node, user):
    node.sh("mount -t tmpfs -o noexec,nosuid,nodev tmpfs /dev/shm")
    found = preflight(node, user)["runtime"]
    node.sh("umount /dev/shm")
    assert found["status"] == "ok", found


def test_a_state_directory_that_the_user_cannot_make(node):
    mended_by_its_fix(node, "state_dir", "may not write to /srv", USER, state_dir="/srv/it's mine")


def test_a_state_directory_mounted_noexec(node):
    node.sh("mkdir /srv/noexec; mount --bind -o noexec /srv/noexec /srv/noexec")
    mended_by_its_fix(node, "overlayfs", "noexec", status="warn", state_dir="/srv/noexec/store")


def test_read_only_cgroups(node):
    node.sh("findmnt -rno TARGET -t cgroup,cgroup2 | xargs -n1 mount -o remount,bind,ro")
    assert preflight(node)["ready"]
    mended_by_its_fix(node, "cgroups", "Root cannot make a cgroup", profiles=["system"])


def test_a_user_without_systemd_gets_no_cgroups(node):
    result = preflight(node, USER, profiles=["default", "system"])
    assert result["profiles"] == {"default": True, "system": False}
    assert "Without systemd" in result["cgroups"]["detail"]


@pytest.mark.parametrize(
    ("damage", "says"), [("chmod 600 /dev/net/tun", "may not open"), ("rm -r /dev/net", "No such")]
)
def test_an_unusable_tun_device(node, damage, says):
    node.sh(damage)
    mended_by_its_fix(node, "network", says, USER, require=["network"])


def test_networks_are_tried_with_real_sandboxes(own_node, user):
    def findings():
        result = preflight(own_node, user, require=checks)
        return [result[check] for check in checks]

    checks = ["network", "networks", "outbound", "zstd"]
    own_node.sh("chmod 600 /dev/net/tun" if user == "root" else "true")
    assert [(each["status"], "started" in each["detail"]) for each in findings()[:3]] == [("ok", True)] * 3
    own_node.sh('for name in slirp4netns dnsmasq zstd; do cp /bin/false "$(command -v $name)"; done')
    assert [(each["status"], "does not" in each["detail"]) for each in findings()] == [("fail", True)] * 4
    own_node.sh('rm "$(command -v dnsmasq)" "$(command -v nft)"')
    assert preflight(own_node, user)["networks"]["fix"].endswith(" dnsmasq-base nftables")


def test_a_runtime_that_is_installed_but_does_not_start(own_node):
    own_node.sh("rm /usr/bin/crun; cp /bin/false /usr/sbin/runc")
    result = preflight(own_node, USER)
    assert (result["ready"], result["runtime"]["status"]) == (False, "fail")
    assert result["runtime"]["fix"].endswith("--reinstall runc")
    own_node.sh("rm /usr/sbin/runc; mv /usr/bin/apt-get /usr/bin/dnf")
    assert preflight(own_node, USER)["runtime"]["fix"] == "dnf install --assumeyes crun"


def test_a_masked_proc_is_not_blamed_on_the_runtime(own_node):
    own_node.sh("mount --bind -o ro /proc/sys /proc/sys")
    found = preflight(own_node, USER)["runtime"]
    assert (found["status"], "as they are in a container" in found["detail"]) == ("fail", True)
    assert "/proc/sys" in own_node.sh(found["fix"])


def test_runsc_starts_and_is_held_to_its_pin_owner_and_mode(node):
    assert preflight(node, profiles=["strict"])["runsc"]["status"] == "fail"
    node.sh('install -m 755 "$1" "$2"', artifacts.runsc(), RUNSC)
    mended_by_its_fix(node, "runsc", "No checksum is pinned", status="warn")
    damages = {
        "chmod 777": "may write",
        "chown alice": "belongs to UID",
        "chmod 700": "everyone",
        "chmod u+s": "setuid",
    }
    for damage, says in damages.items():
        node.sh(f"{damage} {RUNSC}")
        mended_by_its_fix(node, "runsc", says, profiles=["strict"])
    checksum = f"sha512:{hashlib.sha512(artifacts.runsc().read_bytes()).hexdigest()}"
    assert "A sandbox started" in preflight(node, USER, runsc_checksum=checksum)["runsc"]["detail"]
    node.write("/usr/local/bin/gvisor-bin/kernel", "", 0o755)
    assert "does not cover gvisor-bin/kernel" in preflight(node)["runsc"]["detail"]


def test_a_runsc_that_is_missing_known_to_be_bad_or_damaged(node):
    def finding():
        return preflight(node, USER, profiles=["strict"])["runsc"]

    missing = finding()
    node.sh('install -m 755 "$1" /usr/bin/runsc', artifacts.debian_12s_program("runsc"))
    bad = finding()
    assert "There is no runsc" in missing["detail"]
    assert "(release 20221219) is known to be bad" in bad["detail"]
    install_gvisor_as_told(node, bad["fix"])
    assert finding()["status"] == "ok"

    node.sh(f"rm /usr/bin/runsc; echo >>{RUNSC}")
    altered = finding()
    node.sh(f"truncate -s 50 {RUNSC}.sha512")
    unpinned = finding()
    assert "so it was not run" in altered["detail"]
    assert "are damaged" in unpinned["detail"]
    assert {(each["status"], each["fix"]) for each in (missing, bad, altered, unpinned)} == {("fail", bad["fix"])}
    install_gvisor_as_told(node, altered["fix"])
    assert finding()["status"] == "ok"


@pytest.mark.parametrize("pinned_by", ["option", "file"])
def test_a_runsc_with_the_wrong_checksum_is_never_executed(node, pinned_by):
    node.sh("rm -f /srv/ran")
    node.write(RUNSC, "#!/bin/sh\ntouch /srv/ran; echo runsc version release-20221219.0\n", 0o755)
    if pinned_by == "file":
        node.write(f"{RUNSC}.sha512", f"{'0' * 128}  runsc\n")
    result = preflight(
        node, profiles=["strict"], runsc_checksum="sha512:" + "0" * 128 if pinned_by == "option" else None
    )
    assert (result["ready"], "so it was not run" in result["runsc"]["detail"]) == (False, True)
    assert not node.path("/srv/ran").exists()

    node.sh(f"rm -f {RUNSC}.sha512")
    assert "known to be bad" in preflight(node, profiles=["strict"])["runsc"]["detail"]
    assert node.path("/srv/ran").exists()


def test_only_root_checks_another_user(node):
    assert "become: true" in node.module("preflight", USER, options={"user": "root"})["msg"]


def test_the_check_playbook_reports_on_a_fleet(node):
    node.add_user("bob", subordinate_ids=False)
    controller = node.controller()
    bob = {**controller.host_vars, "ansible_user": "bob"}
    fleet = {
        "good": {**controller.host_vars, "cordon_check_user": USER},
        "bad1": bob,
        "bad2": bob,
        "gone": {**bob, "ansible_port": 1},
    }
    (controller.folder / "inventory.yml").write_text(json.dumps({"nodes": {"hosts": fleet}}))
    run = controller.run("ansible-playbook", "cordon.linux.check", check=False)
    assert run.rc != 0
    rows = {line[:4]: line for line in run.stdout.partition("PLAY RECAP")[0].splitlines()}
    assert [rows[name][6:17].strip() for name in fleet] == ["ready", "not ready", "not ready", "unreachable"], (
        run.stdout
    )
    heading = next(line for line in run.stdout.splitlines() if line.endswith("| subid"))
    assert (rows["good"][heading.index("subid")], rows["bad1"][heading.index("subid")]) == (".", "F")
    assert "FAIL subid on bad1, bad2\n" in run.stdout
    assert run.stdout.count("usermod --add-subuids") == 1
    assert "1 of 4 nodes ready." in run.stdout

    as_json = ["-e", "cordon_report_format=json cordon_report_file=report.json cordon_check_profiles=default,app"]
    controller.run("ansible-playbook", "cordon.linux.check", "--limit", "good", *as_json)
    report = json.loads((controller.folder / "report.json").read_text())
    assert (report["ready"], list(report["nodes"])) == (True, ["good"])


def test_a_fact_cannot_choose_where_the_report_goes(node):
    controller = node.controller()
    planted = {"set_fact": {"cordon_report_file": "chosen", "cacheable": True}}
    plays = [{"hosts": "nodes", "gather_facts": False, "tasks": [planted]}, {"import_playbook": "cordon.linux.check"}]
    assert "A fact sets" in controller.playbook(plays, check=False).output
    assert not (controller.folder / "chosen").exists()
