"""The app profile's filesystem and confinement. test_app_desktop.py has the grants of sockets."""

import fcntl
import json
import shutil
import tarfile

import pytest

from tests.support import artifacts
from tests.support.node import USER, wait_until
from tests.support.quick_node import QuickNode

CALLS = """
import ctypes, errno, fcntl, json, socket, subprocess, termios
libc = ctypes.CDLL(None, use_errno=True)
def outcome(result):
    return errno.errorcode[ctypes.get_errno()] if result < 0 else "ok"
print(json.dumps({
    "unshare": outcome(libc.unshare(0x10000000)),
    "personality": outcome(libc.personality(0x40000)),
    "bluetooth": outcome(libc.socket(31, 1, 0)),
    "tiocsti": outcome(libc.ioctl(0, termios.TIOCSTI, b"x")),
    "ptrace": outcome(libc.ptrace(0, 0, 0, 0)),
}))
"""


@pytest.fixture(scope="module")
def node():
    """These tests write to homes and to /etc."""
    with QuickNode() as machine:
        # An overlay cannot be idmapped, so root's home moves to the real disk.
        machine.sh("mount --rbind /root /mnt; mkdir -m 700 /srv/root")
        machine.sh("find /mnt -mindepth 1 -maxdepth 1 ! -name .ssh ! -name .var -exec ln -s -t /srv/root {} +")
        machine.sh("mount --bind /srv/root /root")
        yield machine


@pytest.fixture(params=["root", USER])
def user(request):
    """For each test, so that both users share a node."""
    return request.param


as_ordinary_user = pytest.mark.parametrize("user", [USER])


def app(store, image="host", **options):
    return store.start(image, profile="app", **options)


def runtime_image(store, tmp_path):
    """Busybox as a runtime, with a program of its own in /app."""
    root = tmp_path / "root"
    shutil.copytree(artifacts.busybox_tree() / "bin", root / "usr/bin", symlinks=True)
    for path in ("usr/etc/runtime.conf", "usr/etc/hosts", "app/share/greeting", "opt/unshared"):
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text("from the image")
    with tarfile.open(store.node.path("/tmp/runtime.tar"), "w") as archive:
        archive.add(root, ".")
    store.do("image", name="runtime", src="/tmp/runtime.tar", remote_src=True)
    return {"name": "box", "image": "runtime", "profile": "app"}


@pytest.mark.parametrize(("user", "runtime"), [("root", "runc"), (USER, "crun")])
def test_the_default_sandbox(store, runtime):
    node, home = store.node, store.node.home(store.user)
    node.write("/etc/machine-id", "0123456789abcdef0123456789abcdef\n")
    node.write("/usr/share/fonts/a-font", "")
    name = app(store, app_id="org.example.App", runtime=runtime)
    uid = node.sh("id -u", user=store.user).strip()

    assert store.sh(name, "id -u; id -un; echo $HOME; stat -f -c %T / /dev/shm").split() == [
        uid,
        store.user,
        home,
        "tmpfs",
        "tmpfs",
    ]
    status = dict(line.split(":\t", 1) for line in store.sh(name, "cat /proc/self/status").splitlines())
    assert {int(status[key], 16) for key in status if key.startswith("Cap")} == {0}
    assert (status["NoNewPrivs"], status["Seccomp"]) == ("1", "2")
    for kind in ("user", "pid", "ipc", "net", "mnt"):
        assert store.sh(name, f"readlink /proc/self/ns/{kind}") != node.sh(f"readlink /proc/self/ns/{kind}").strip()
    assert store.sh(name, "ls /sys/class/net; cat /proc/1/comm").split() == ["lo", "catatonit"]

    environment = dict(line.split("=", 1) for line in store.sh(name, "env").splitlines())
    expected = {
        "PATH": "/app/bin:/usr/bin",
        "LD_LIBRARY_PATH": "/app/lib",
        "XDG_CONFIG_DIRS": "/app/etc/xdg:/etc/xdg",
        "XDG_DATA_DIRS": "/app/share:/usr/share",
        "XDG_RUNTIME_DIR": f"/run/user/{uid}",
    }
    assert expected.items() <= environment.items()
    devices = set(
        store.sh(name, "find /dev -maxdepth 1 ! -type l -printf '%P\\n' | xargs -I. find /dev/. -prune -type c").split()
    )
    assert devices == {f"/dev/{each}" for each in ("full", "null", "random", "tty", "urandom", "zero")}
    assert store.sh(name, "cat /etc/machine-id; ls /run/host/fonts/a-font").split()[0] == "0123456789abcdef" * 2
    assert store.run(name, "test -e /etc/shadow || test -e ~/.ssh || test -e /srv").returncode == 1
    assert " /proc/sys proc ro," in store.sh(name, "cat /proc/self/mounts")
    store.sh(name, "touch /tmp/a /var/a ~/a /dev/shm/a $XDG_RUNTIME_DIR/a")

    writable = set()
    for fields in (line.split() for line in store.sh(name, "cat /proc/self/mountinfo").splitlines()):
        path, flags = fields[4], set(fields[5].split(","))
        is_mask = path.startswith(("/proc/", "/sys/"))  # The runtime's covers, which can hold no program or device.
        if not (is_mask or path in devices):
            assert "nosuid" in flags, path
            assert "nodev" in flags or path in ("/dev", "/dev/pts"), path
            writable |= {path} if "rw" in flags else set()
    assert writable == {"/", "/proc", "/dev", "/dev/pts", "/dev/shm", f"{home}/.var/app/org.example.App"}


@as_ordinary_user
def test_system_calls_that_a_program_does_not_need_are_denied(store):
    def outcomes(**options):
        return json.loads(store.sh(app(store, **options), f"python3 -c '{CALLS}'"))

    denied, free = outcomes(), outcomes(seccomp="unconfined")
    assert [denied[each] for each in ("unshare", "ptrace", "tiocsti", "bluetooth")] == ["EPERM"] * 3 + ["EAFNOSUPPORT"]
    assert [free[each] for each in ("unshare", "ptrace", "tiocsti", "personality")] == ["ok", "ok", "ENOTTY", "ok"]
    assert denied["personality"] != "ok"


@as_ordinary_user
def test_tasks_run_in_it(store):
    task = {"name": "write", "copy": {"content": "note", "dest": "~/.var/app/org.example.Tasks/note"}}
    assert store.controller().tasks([task], sandbox=app(store, app_id="org.example.Tasks")).changed == ["write"]
    assert store.node.sh("cat .var/app/org.example.Tasks/note", user=USER) == "note"


def test_only_the_data_folder_lasts_and_each_application_has_its_own(store):
    name = app(store, app_id="org.example.Notes")
    store.sh(name, "echo kept >$XDG_DATA_HOME/note; touch ~/lost /tmp/lost")
    store.do("sandbox", name=name, state="stopped")
    store.do("sandbox", name=name)
    assert store.sh(name, "cat $XDG_DATA_HOME/note; ls ~ /tmp | grep lost || true") == "kept"
    assert store.sh(app(store, app_id="org.example.Other"), "ls ~/.var/app") == "org.example.Other"
    store.do("sandbox", name=name, state="absent")
    assert store.node.sh("stat -c %U .var/app/org.example.Notes/data/note", user=store.user).strip() == store.user


@pytest.mark.main_case(user=USER)
def test_an_image_is_the_runtime_and_is_writable_only_when_granted(store, tmp_path):
    options = runtime_image(store, tmp_path)
    store.do("sandbox", **options)
    assert store.sh("box", "cat /app/share/greeting; echo; readlink /etc/runtime.conf").splitlines() == [
        "from the image",
        "/usr/etc/runtime.conf",
    ]
    assert "localhost" in store.sh("box", "cat /etc/hosts; test ! -e /opt")
    assert store.run("box", "touch /app/new /usr/new").stderr.count("Read-only") == 2

    store.do("sandbox", **options, grants=["writable_app"])
    assert store.run("box", "touch /app/new /usr/new").stderr == "touch: /usr/new: Read-only file system\n"
    store.do("sandbox", **options, grants=["writable_usr"])
    store.sh("box", "touch /usr/new; test -e /app/new")
    assert "never writable" in store.refused(
        "sandbox", name="other", image="host", profile="app", grants=["writable_usr"]
    )


@pytest.mark.main_case(user=USER)
def test_a_program_folder_with_an_extension_is_locked_while_it_runs(store):
    node = store.node
    program, extension = node.new_folder(store.user), node.new_folder(store.user)
    script = 'cd "$1"; mkdir bin extra; echo "cat /app/extra/word" | install /dev/stdin bin/hello; touch .ref "$2/.ref"'
    node.sh(f'{script}; echo hello >"$2/word"', program, extension, user=store.user)
    options = {"app_dir": program, "volumes": [f"{extension}:/app/extra:ro"]}
    name = app(store, **options)
    assert store.sh(name, "hello") == "hello"
    assert "Read-only" in store.run(name, "touch /app/new").stderr

    with node.path(f"{program}/.ref").open("w") as first, node.path(f"{extension}/.ref").open("w") as second:
        for reference in (first, second):
            with pytest.raises(BlockingIOError):
                fcntl.lockf(reference, fcntl.LOCK_EX | fcntl.LOCK_NB)
        store.do("sandbox", name=name, state="stopped")
        for reference in (first, second):
            fcntl.lockf(reference, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert ".ref" in store.refused("sandbox", name=name)
    store.sh(app(store, **options, grants=["writable_app"]), "touch /app/new")
    assert node.path(f"{program}/new").exists()


@as_ordinary_user
def test_resolv_conf_and_localtime_follow_the_node(store):
    def change(address, zone):
        script = 'echo "$1" >/etc/new; mv /etc/new /etc/resolv.conf; ln -sf "/usr/share/zoneinfo/$2" /etc/localtime'
        store.node.sh(script, f"nameserver {address}", zone)

    change("192.0.2.1", "Etc/GMT-1")
    name = app(store, grants=["network"])
    look = "cat /etc/resolv.conf; date +%z"
    assert store.sh(name, look).split() == ["nameserver", "192.0.2.1", "+0100"]
    change("192.0.2.9", "Etc/GMT-9")
    wait_until(lambda: store.sh(name, look).split() == ["nameserver", "192.0.2.9", "+0900"])
    assert "Read-only" in store.run(name, "echo mine >/etc/resolv.conf").stderr


def test_the_home_and_other_paths_are_granted(store):
    node = store.node
    shown, writable = node.new_folder(store.user), node.new_folder(store.user)
    node.sh('echo letter >letter; echo shown >"$1/file"', shown, user=store.user)
    name = app(store, grants={"home": "ro", "paths": [f"{shown}:ro", writable]})
    assert store.sh(name, f"cat ~/letter {shown}/file; touch {writable}/new $XDG_DATA_HOME/new").split() == [
        "letter",
        "shown",
    ]
    assert store.run(name, f"touch ~/new {shown}/new").stderr.count("Read-only") == 2
    assert node.path(f"{writable}/new").exists()
    store.sh(app(store, grants=["home"]), "echo reply >~/reply")
    assert node.sh("cat reply", user=store.user) == "reply\n"


@as_ordinary_user
def test_the_nodes_network_and_ipc_are_granted(store):
    look = "readlink /proc/self/ns/net /proc/self/ns/ipc"
    store.node.sh("touch /dev/shm/of-another-program")
    name = app(store, grants=["network", "ipc"])
    assert store.sh(name, look).split() == store.node.sh(look).split()
    assert store.sh(name, "ls /dev/shm") == ""


@as_ordinary_user
def test_dri_is_granted(store):
    store.node.sh("rm -rf /dev/dri")
    assert "/dev/dri" in store.refused("sandbox", name="box", image="host", profile="app", grants=["dri"])
    # The node has no GPU, so this has the numbers of /dev/zero.
    store.node.sh("mkdir /dev/dri; mknod -m 666 /dev/dri/renderD128 c 1 5")
    use = "echo >/dev/dri/renderD128; head -c 3 /dev/dri/renderD128 | wc -c"
    assert store.sh(app(store, grants=["dri"]), use) == "3"
    assert store.run(app(store), "test -e /dev/dri").returncode == 1
