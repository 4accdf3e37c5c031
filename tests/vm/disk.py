"""Builds the guest's disk, kernel and login key, once."""

import hashlib
import os
import shutil
import subprocess
from pathlib import Path

from tests.support import artifacts
from tests.support.node import PASSWORD, USER

MACHINE = os.environ.get("CORDON_TEST_MACHINE") or artifacts.NATIVE
KERNEL = f"linux-image-cloud-{artifacts.DEBIAN_ARCHITECTURES[MACHINE]}"
INSTALLED = "apparmor dbus iproute2 libpam-systemd openssh-server procps python3 python3-apt sudo systemd-sysv udev"
if MACHINE == artifacts.NATIVE:
    # These lie idle until a test boots with them. The guest would take many minutes to install them.
    INSTALLED += " grub2-common policycoreutils-python-utils selinux-policy-default"
# The guest has no network, so whatever a role or a test installs comes from a repository on its own disk.
AVAILABLE = (
    "acl catatonit crun curl dbus-user-session dnsmasq-base e2fsprogs lxcfs mmdebstrap nfs-kernel-server nftables "
    "nginx passt runc skopeo slirp4netns uidmap xdg-dbus-proxy xfsprogs zstd"
)


def build(folder):
    root = folder / "root"
    folder.mkdir()
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / "key"], check=True)
    hook = f"sh '{Path(__file__).with_name('customize.sh')}' \"$1\" '{folder}/key.pub' {USER} '{PASSWORD}' {AVAILABLE}"
    include = ",".join([KERNEL, *INSTALLED.split()])
    options = ["--variant=apt", f"--include={include}", f"--customize-hook={hook}"]
    artifacts.mmdebstrap(*options, "trixie", root, machine=MACHINE)
    shutil.move(next(root.glob("boot/vmlinuz-*")), folder / "kernel")
    shutil.move(next(root.glob("boot/initrd.img-*")), folder / "initrd")
    subprocess.run(["mke2fs", "-q", "-t", "ext4", "-d", root, folder / "disk", "8G"], check=True)
    subprocess.run(["rm", "-rf", "--one-file-system", root], check=True)


def bare_debian():
    """A folder with `disk`, `kernel`, `initrd` and `key`: Debian 13 with nothing that sandboxes need."""
    recipe = (KERNEL + INSTALLED + AVAILABLE + Path(__file__).with_name("customize.sh").read_text()).encode()
    return artifacts.cached(f"guest-{hashlib.sha256(recipe).hexdigest()[:8]}", build)


def older_kernel(suite):
    """A folder with the `kernel` and `initrd` of an earlier Debian. The disk has no modules for it."""

    def build(folder):
        folder.mkdir()
        hooks = [
            "chroot $1 sh -c 'echo overlay >>/etc/initramfs-tools/modules; update-initramfs -u'",
            f"cp $1/boot/vmlinuz-* '{folder}/kernel'; cp $1/boot/initrd.img-* '{folder}/initrd'",
        ]
        options = [
            "--variant=essential",
            f"--include={KERNEL}/{suite}",
            *(f"--customize-hook={hook}" for hook in hooks),
        ]
        artifacts.mmdebstrap(*options, suite, "/dev/null")

    return artifacts.cached(f"kernel-{suite}", build)
