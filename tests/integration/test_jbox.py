import os
import re
import signal

import pytest

from plugins.module_utils._jbox.failures import Status
from tests.support import artifacts
from tests.support.jobs import Jobs, background, running
from tests.support.node import Node, wait_until
from tests.support.overlays import make_unfit_for_overlays

USER = "rangeless"
JBOX = "/usr/local/bin/jbox"
PROGRAM = """
import java.nio.file.*;
public class Main {
    public static void main(String[] arguments) throws Exception {
        System.out.println(System.getenv() + " " + System.in.read() + " " + arguments[0]);
        Files.writeString(Path.of("/out:,\\\\ x/made"), "by Java");
        Files.writeString(Path.of("/release"), "overwritten");
        System.exit(17);
    }
}
"""
# The JVM and the libraries that it loads, and nothing else: no shell and no env.
JVM_IMAGE = """
home=$(readlink -f /usr/lib/jvm/default-java)
mkdir "$1"; cp -rL "$home/bin" "$home/conf" "$home/release" "$1"; cp -rL "$home/lib" "$1" 2>/dev/null || true
for file in $(ldd "$home/bin/java" "$home/lib/server/libjvm.so" | grep -o '/[^ ]* (' | tr -d '('); do
    case $file in "$home"/*) ;; *) install -D "$file" "$1/$file" ;; esac
done
"""


@pytest.fixture(scope="module")
def node():
    with Node() as node:
        node.add_user(USER, subordinate_ids=False)
        assert not node.module("node_program")["failed"]
        node.sh("cp -r $1 image", artifacts.busybox_tree(), user=USER)
        yield node


class Workplace:
    """A working directory with an image and the folders `in` and `data`."""

    def __init__(self, node):
        self.node, self.folder = node, node.new_folder(USER)
        self.sh(f"ln -s /home/{USER}/image image; mkdir in data; echo given >in/file")

    def sh(self, script, *arguments, user=USER):
        return self.node.sh(f"cd {self.folder}; {script}", *arguments, user=user)

    def argv(self, *arguments):
        return ["env", "-C", self.folder, JBOX, *arguments]

    def jbox(self, *arguments, user=USER):
        return self.node.run(self.argv(*arguments), user, check=False, input="not for the program")

    def script(self, script, *flags):
        done = self.jbox(*BASE, *flags, "/bin/sh", "-c", script)
        assert done.returncode == 0, done.stderr + self.sh("cat box/upper/rw-data/logs/* || true")
        return done


BASE = ("--image-basedir", "image", "--sandbox-dir", "box")
LOG = "cat box/upper/rw-data/logs/stdout.log"


@pytest.fixture
def place(node):
    return Workplace(node)


def test_a_jvm_runs_from_awkward_directories_and_leaves_the_image_unchanged(place):
    image, box, source, out = (f"{name}:,\\ x" for name in ("image", "box", "source", "out"))
    place.sh(JVM_IMAGE, image)
    place.sh('mkdir "$1" "$2"; printf %s "$3" >"$1/Main.java"', source, out, PROGRAM)
    fingerprint = 'tar -c --sort=name -C "$1" . | cksum'
    before = place.sh(fingerprint, image)
    done = place.jbox(
        *("--image-basedir", image, "--sandbox-dir", box, "--rw-volume", "data:/rw-data", "--env-var", "A=b=c d"),
        *("--ro-volume", r"source\:,\\ x:/src", "--rw-volume", r"out\:,\\ x:/out\:,\\ x"),
        *("/bin/java", "-XX:TieredStopAtLevel=1", "/src/Main.java", "--debug"),
    )
    assert (done.returncode, done.stdout, done.stderr) == (17, "", ""), place.sh("cat data/logs/*")
    assert place.sh("cat data/logs/stdout.log") == "{A=b=c d} -1 --debug\n"
    assert place.sh('cat "$1/made" "$2/upper/release"', out, box) == "by Javaoverwritten"
    assert place.sh(fingerprint, image) == before


@pytest.mark.parametrize("runtime", ["crun", "runc"])
def test_the_environment_is_only_what_was_given(place, runtime):
    other = place.sh('command -v "$1"', {"crun": "runc", "runc": "crun"}[runtime]).strip()
    place.sh('chmod a-x "$1"', other, user="root")
    try:
        done = place.jbox(*BASE, "--debug", "--env-var", "EMPTY=", "--env-var=-A=1\n2", "env")
    finally:
        place.sh('chmod a+x "$1"', other, user="root")
    assert f"/* {runtime} " in done.stdout
    assert place.sh(LOG) == "EMPTY=\n-A=1\n2\n"


def test_the_sandbox_directory(place):
    place.sh("umask 077; $1 --image-basedir image --sandbox-dir box/ rm /etc/group", JBOX)
    assert place.sh("cd box; stat -c '%n %a %U %G' *").splitlines() == [
        f"{name} 750 {USER} {USER}" for name in ("merged", "upper", "work")
    ]
    assert place.sh("stat -c %F box/upper/etc/group image/etc/group") == "character special file\nregular file\n"
    place.sh("rm -r box")


def test_a_mount_that_the_node_drops_is_dropped_for_the_keeper_too(place):
    place.sh("mkdir shared; mount -t tmpfs shared shared; mount --make-shared shared", user="root")
    place.sh("mkdir shared/sub; mount -t tmpfs going shared/sub", user="root")
    with background(place.node, USER, place.argv(*BASE, "sh", "-c", "touch /ready; sleep 7402")) as process:
        wait_until(place.node.path(f"{place.folder}/box/upper/ready").exists)
        mounts = "cat /proc/$(pgrep -nx cordon-keeper)/mountinfo"
        assert " going " in place.sh(mounts, user="root")
        assert " going " not in place.sh(f"umount shared/sub; {mounts}", user="root")
        process.send(signal.SIGTERM)


def test_namespaces_and_identity(place):
    place.script("cat /proc/self/uid_map /proc/self/gid_map /proc/self/setgroups; id -u; pwd; ls /; ps; touch /mine")
    seen = place.sh(LOG)
    assert seen.split()[:9] == ["0", "0", "1", "0", "0", "1", "deny", "0", "/"]
    assert seen.split("PID")[0].split()[9:] == ["bin", "dev", "etc", "home", "proc", "root", "rw-data", "sys", "tmp"]
    assert "sshd" not in seen
    assert place.sh("stat -c %U:%G box/upper/mine") == f"{USER}:{USER}\n"


def test_the_network_is_the_nodes(place):
    place.script("echo | nc 127.0.0.1 22")
    assert place.sh(LOG).startswith("SSH-2.0")


def test_volumes(place):
    script = """
        cat /a/b/file; stat -c %a /a /c; echo made >/c/d/file
        touch /a/b/new || echo no; echo x >/a/b/file || echo no; mount -o remount,rw /a/b || echo no
        touch /a/b/below/new || echo no; grep -E ' /(a/b|c/d) ' /proc/mounts | grep -c nosuid,nodev
    """
    place.sh("mkdir in/below; mount -t tmpfs below in/below", user="root")
    place.script(script, "--ro-volume", "in:/a/b", "--rw-volume", "data:/c/d")
    assert place.sh(f"{LOG}; cat in/file data/*") == "given\n550\n750\nno\nno\nno\nno\n2\ngiven\nmade\n"


@pytest.mark.parametrize(("flags", "kib"), [([], 65536), (["--shm-size", "3m"], 3072), (["--shm-size=8192"], 8)])
def test_dev_and_sys(place, flags, kib):
    devices = "for each in null zero full random urandom tty; do test -c /dev/$each; done"
    place.script(f"set -e; {devices}; grep -q ' /sys sysfs ro,' /proc/mounts; grep ' /dev/shm ' /proc/mounts", *flags)
    assert {"nosuid", "nodev", "noexec", "mode=1755", f"size={kib}k"} <= set(re.split("[ ,]", place.sh(LOG)))


def test_logs_are_overwritten_and_never_through_a_link(place):
    place.sh("mkdir data/logs; seq 99 >data/logs/stdout.log; ln -s $PWD/in/file data/logs/stderr.log")
    script = "stat -Lc %t:%T /dev/stdin; echo err >&2; cat /rw-data/logs/stderr.log"
    place.script(script, "--rw-volume", "data:/rw-data")
    assert place.sh("cat data/logs/stdout.log data/logs/stderr.log in/file").split() == ["1:3", "err", "err", "given"]


def test_debug_prints_the_calls_that_are_really_made(place):
    argv = ["strace", "-f", "-qq", "-s", "999", "-e", "trace=mount,unshare", "-o", f"{place.folder}/trace"]
    printed = place.node.run([*argv, *place.argv(*BASE, "--debug", "true")], USER).stdout.splitlines()
    real = place.sh("cat trace")
    calls = [line for line in printed if line.startswith(("mount(", "unshare("))]
    assert any(line.startswith('mount("overlay"') for line in calls)
    assert "unshare(CLONE_NEWUSER)" in calls
    assert [line for line in calls if line.rstrip(")") not in re.sub(r"0x[0-9a-f]{8,}", "?", real)] == []
    assert f'mkdir("{place.folder}/box/merged", 0750)' in printed
    assert any(re.fullmatch(r'write\(\d+, "deny", 4\)', line) for line in printed)


def test_debug_survives_a_reader_that_leaves(place):
    place.sh('"$@" | true', *place.argv(*BASE, "--debug", "echo", "ran"))
    assert place.sh(LOG) == "ran\n"


def test_signals_reach_the_program_and_nothing_outlives_it(place):
    script = "trap 'exit 9' TERM; touch /ready; sleep 7401 & wait"
    with background(place.node, USER, place.argv(*BASE, "sh", "-c", script)) as process:
        wait_until(place.node.path(f"{place.folder}/box/upper/ready").exists)
        process.send(signal.SIGTERM)
        assert process.wait() == 9
    assert not running(place.node, "sleep 7401")


def test_a_store_in_a_volume_is_hidden(place):
    store = Jobs(place.node, USER).state_dir
    argv = [f"{store}/bin/jbox", "--image-basedir", "image", "--sandbox-dir", "box", "--ro-volume"]
    place.sh('"$@"', *argv, f"{os.path.dirname(store)}:/v", "find", "/v")
    assert place.sh(LOG) == "/v\n/v/d\n"


def test_with_a_store_a_link_from_an_earlier_run_is_not_followed(place):
    jbox = [f"{Jobs(place.node, USER).state_dir}/bin/jbox", "--image-basedir", "image", "--sandbox-dir"]
    place.sh('"$@"', *jbox, "one", "--rw-volume", "data:/v", "ln", "-s", f"{place.folder}/in", "/v/out")
    status = place.sh('"$@" || echo $?', *jbox, "two", "--ro-volume", "data/out:/v", "true")
    assert int(status) == Status.VOLUME_UNSAFE


RUN = [*BASE, "true"]
REFUSALS = {
    Status.IMAGE_MISSING: ("rm image", RUN),
    Status.IMAGE_OWNER: ("ln -sfn /usr image", RUN),
    Status.IMAGE_WRITABLE: ("", ["--rw-volume", "image/etc:/v", *RUN]),
    Status.SANDBOX_NOT_DIRECTORY: ("touch box", RUN),
    Status.SANDBOX_OWNER: ("ln -s /srv box", RUN),
    Status.SANDBOX_PERMISSIONS: ("mkdir -m 500 box", RUN),
    Status.SANDBOX_NOT_EMPTY: ("mkdir -p box/.hidden", RUN),
    Status.SANDBOX_CREATION: ("chmod 500 .", RUN),
    Status.RO_VOLUME_MISSING: ("", ["--ro-volume", "in/file:/v", *RUN]),
    Status.RO_VOLUME_OWNER: ("", ["--ro-volume", "/usr:/v", *RUN]),
    Status.RO_VOLUME_PERMISSIONS: ("chmod 300 data", ["--ro-volume", "data:/v", *RUN]),
    Status.RW_VOLUME_MISSING: ("", ["--rw-volume", "absent:/v", *RUN]),
    Status.RW_VOLUME_OWNER: ("", ["--rw-volume", "/tmp:/v", *RUN]),
    Status.RW_VOLUME_PERMISSIONS: ("chmod 500 data", ["--rw-volume", "data:/v", *RUN]),
    Status.VOLUME_UNSAFE: ("ln -s ../in data/sub", ["--rw-volume", "data:/v", "--ro-volume", "data/sub:/w", *RUN]),
    Status.LOGS: ("", ["--ro-volume", "data:/rw-data", *RUN]),
    Status.UNKNOWN_FLAG: ("", ["--image", "image", *RUN]),
}


@pytest.mark.parametrize("status", REFUSALS, ids=lambda status: status.name)
def test_each_refusal_has_its_status_and_changes_nothing(place, status):
    preparation, arguments = REFUSALS[status]
    place.sh(preparation)
    before = place.sh("find . -ls", user="root")
    done = place.jbox(*arguments)
    assert (done.returncode, done.stderr[:6]) == (status, "jbox: ")
    assert place.sh("find . -ls", user="root") == before


def test_root_is_refused(place):
    assert place.jbox(*RUN, user="root").returncode == Status.RUN_AS_ROOT


@pytest.mark.parametrize(
    ("status", "preparation", "arguments"),
    [
        (Status.COMMAND_NOT_FOUND, "", [*BASE, "java"]),
        (Status.COMMAND_NOT_EXECUTABLE, "", [*BASE, "/etc/passwd"]),
        (Status.LOGS, "ln -s ../in data/logs", ["--rw-volume", "data:/rw-data", *RUN]),
        (Status.RUNTIME, "", ["--rw-volume", "data:/etc/passwd", *RUN]),
    ],
)
def test_each_failure_of_the_set_up_has_its_status(place, status, preparation, arguments):
    place.sh(preparation)
    done = place.jbox(*arguments)
    assert (done.returncode, done.stderr[:6]) == (status, "jbox: "), done.stderr


def test_a_sandbox_directory_that_takes_no_overlay_has_its_status(place):
    make_unfit_for_overlays(place.node, f"{place.folder}/unfit")
    place.sh(f"chown {USER} unfit", user="root")
    done = place.jbox("--image-basedir", "image", "--sandbox-dir", "unfit/box", "true")
    assert (done.returncode, done.stderr[:6]) == (Status.OVERLAY_MOUNT, "jbox: "), done.stderr


def with_limit(name, count):
    """A user namespace has limits of its own, so the node's stay as they are."""
    script = f'echo {count} >/proc/sys/user/{name}; exec setpriv --inh-caps=-all --ambient-caps=-all "$@"'
    return ["unshare", "--map-current-user", "--keep-caps", "sh", "-ec", script, "sh"]


COVER = 'cover() { for each; do mount --bind /dev/null "$each"; done; }'
BROKEN_NODES = {
    Status.OVERLAY_DIRECTORIES: (f"mkdir box; mount -t tmpfs -o nr_inodes=2,uid=$(id -u {USER}) tmpfs box", []),
    Status.NO_RUNTIME: ("cover $(command -v runc) $(command -v crun)", []),
    Status.USER_NAMESPACE: (":", with_limit("max_user_namespaces", 0)),
    Status.ID_MAP: ("mount -o remount,bind,ro /proc", []),
    Status.NAMESPACES: (":", with_limit("max_pid_namespaces", 0)),
    Status.PROC_MOUNT: ("cover /proc/uptime", []),
    Status.BIND_MOUNT: (":", with_limit("max_mnt_namespaces", 1)),
    Status.OTHER: ("cover $(command -v ldd)", []),
}


@pytest.mark.parametrize("status", BROKEN_NODES, ids=lambda status: status.name)
def test_each_fault_of_the_node_has_its_status(place, status):
    damage, wrapper = BROKEN_NODES[status]
    script = f'cd {place.folder}; {COVER}; {damage}; exec setpriv --reuid={USER} --regid={USER} --init-groups "$@"'
    done = place.node.run(["unshare", "--mount", "sh", "-ec", script, "sh", *wrapper, JBOX, *RUN], check=False)
    assert (done.returncode, done.stderr[:6]) == (status, "jbox: "), done.stderr
