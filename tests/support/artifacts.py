"""Real images and programs for the tests, built from Debian's packages once and kept under .cache."""

import fcntl
import hashlib
import os
import platform
import shutil
import subprocess
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
CACHE = CHECKOUT / ".cache" / "artifacts"
DEBIAN_PACKAGES = ("python3", "python3-apt", "sudo", "procps", "acl", "unzip", "systemd", "systemd-sysv", "dbus")
NATIVE = platform.machine()
DEBIAN_ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}
# Lets another architecture's programs run, for as long as the mount namespace lasts.
EMULATED = """
mount -t binfmt_misc binfmt_misc /proc/sys/fs/binfmt_misc
test -e "/proc/sys/fs/binfmt_misc/qemu-$0" || cat "/usr/lib/binfmt.d/qemu-$0.conf" >/proc/sys/fs/binfmt_misc/register
exec "$@"
"""
# The tree from which a tarball is made never touches the disk.
IN_MEMORY = 'mount -t tmpfs -o mode=755 tmpfs "$0"; TMPDIR=$0 exec "$@"'


def cached(name, build):
    """The path of an artifact. If it is missing, `build(path)` makes it, once even among parallel tests."""
    path = CACHE / name
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / f".{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            partial = CACHE / f".partial-{name}"
            subprocess.run(["rm", "-rf", "--one-file-system", partial], check=True)
            build(partial)
            partial.rename(path)
    return path


def for_machine(name, machine):
    """The name of an artifact that is built for each architecture."""
    return name if machine == NATIVE else f"{machine}-{name}"


def mmdebstrap(*arguments, machine=NATIVE):
    argv = ["mmdebstrap", "--quiet", *map(str, arguments)]
    if machine != NATIVE:
        foreign = [f"--architectures={DEBIAN_ARCHITECTURES[machine]}", "--skip=check/qemu"]
        argv = ["sh", "-ec", EMULATED, machine, argv[0], *foreign, *argv[1:]]
    # In its own mount namespace, so that an interrupted build leaves no mount behind.
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["unshare", "--mount", "sh", "-ec", IN_MEMORY, scratch, *argv], check=True)


def key_of(words):
    """Part of an artifact's name, so that it is built again when its recipe changes."""
    return hashlib.sha256(" ".join(words).encode()).hexdigest()[:8]


def bookworm_tarball(name, options):
    return cached(f"{name}-{key_of(options)}.tar", lambda path: mmdebstrap(*options, "bookworm", path))


def debian_tarball(packages=DEBIAN_PACKAGES, suite="bookworm"):
    """A root filesystem tarball. The default one has Python, sudo and systemd."""
    include = f"--include={','.join(packages)}"
    return cached(f"{suite}-{key_of(packages)}.tar", lambda path: mmdebstrap("--variant=apt", include, suite, path))


def busybox_tree():
    """A root filesystem with a shell and the usual commands, and no Python or sudo."""

    def build(root):
        for folder in ("bin", "etc", "root", "tmp", "home/guest"):
            (root / folder).mkdir(parents=True)
        (root / "tmp").chmod(0o1777)
        os.chown(root / "home/guest", 1000, 1000)
        busybox = shutil.copy("/bin/busybox", root / "bin")
        for applet in set(subprocess.check_output([busybox, "--list"], text=True).split()) - {"busybox"}:
            (root / "bin" / applet).symlink_to("busybox")
        (root / "etc/passwd").write_text("root:x:0:0::/root:/bin/sh\nguest:x:1000:1000::/home/guest:/bin/sh\n")
        (root / "etc/group").write_text("root:x:0:\nguest:x:1000:\nstaff:x:50:guest\n")

    return cached("busybox", build)


def busybox_tarball():
    tree = busybox_tree()
    return cached("busybox.tar.gz", lambda path: subprocess.run(["tar", "-czf", path, "-C", tree, "."], check=True))


def runsc(machine=NATIVE):
    """$CORDON_TEST_RUNSC, or else Debian 13's runsc, a static binary. Debian 12's is too old to run `ls -l`."""
    if chosen := os.environ.get("CORDON_TEST_RUNSC"):
        return Path(chosen)

    def build(path):
        tree = path.with_suffix(".tree")
        shutil.rmtree(tree, ignore_errors=True)
        mmdebstrap("--variant=extract", "--include=runsc", "trixie", tree, machine=machine)
        shutil.copy(tree / "usr/bin/runsc", path)
        shutil.rmtree(tree)

    return cached(for_machine("runsc", machine), build)


def debian_12s_program(name):
    """Its `ping` or its `runsc`. They come together, since most of the work is to read the package lists."""
    options = ["--variant=extract", "--include=iputils-ping,runsc"]
    tree = cached(f"programs-{key_of(options)}", lambda path: mmdebstrap(*options, "bookworm", path))
    return next(tree.glob(f"**/bin/{name}"))


def chosen_runtimes():
    """The programs that $CORDON_TEST_RUNC and $CORDON_TEST_CRUN name, by the path at which a node has Debian's."""
    chosen = {"/usr/sbin/runc": os.environ.get("CORDON_TEST_RUNC"), "/usr/bin/crun": os.environ.get("CORDON_TEST_CRUN")}
    return {path: Path(program) for path, program in chosen.items() if program}
