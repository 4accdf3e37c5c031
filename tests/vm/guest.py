"""A Debian 13 guest under QEMU, for what a throwaway node lacks: systemd, cgroup v2, AppArmor, Yama, reboots."""

import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ansible

from tests.support import artifacts
from tests.support.node import Node

from . import disk

# A plain processor is the quickest to emulate: given ERMS, the guest would copy and clear memory a byte at a time.
EMULATORS = {
    "x86_64": (["qemu-system-x86_64", "-machine", "q35", "-cpu", "Westmere,+xsave"], "ttyS0"),
    "aarch64": (["qemu-system-aarch64", "-machine", "virt", "-cpu", "cortex-a72"], "ttyAMA0"),
}
SSH_OPTIONS = "BatchMode=yes StrictHostKeyChecking=no UserKnownHostsFile=/dev/null LogLevel=ERROR ConnectTimeout=60"
BOOT_TIMEOUT = 500
# On a busy machine systemd would give up on the console, whose login prompt tells that the guest is up.
KERNEL_OPTIONS = f"quiet mitigations=off init_on_alloc=0 norandmaps systemd.default_device_timeout_sec={BOOT_TIMEOUT}"
# The checkout and the tests' Python get the paths that they have here, so that Node.module works as it is.
UNPACK_CHECKOUT = """
mkdir -p "$1" "${2%/*}"
tar -x --no-same-owner -C "$1"
printf '#!/bin/sh\\nPYTHONPATH="%s" exec /usr/bin/python3 "$@"\\n' "$1" | install /dev/stdin "$2"
chmod o+x /root /home/*
"""


class Guest(Node):
    """A Node that is a machine of its own. Commands are real SSH logins, and there is no `path`.

    QEMU runs in a network namespace that has only loopback, where the guest's sshd is port 22.
    """

    def __init__(self):
        self.name, self.address = "guest", "127.0.0.1"
        self.scratch = Path(tempfile.mkdtemp(prefix="cordon-guest-", dir="/var/tmp"))
        self._files = disk.bare_debian()
        self.key = self._files / "key"
        self._process = None
        try:
            backing = ["-F", "raw", "-b", self._files / "disk"]
            subprocess.run(["qemu-img", "create", "-q", "-f", "qcow2", *backing, self.scratch / "disk"], check=True)
            self._power_on()
            self.send_checkout()
        except BaseException:
            self.close()
            raise

    def _power_on(self, kernel_options="", kernel=None):
        boot = kernel or self._files
        emulator, console = EMULATORS[disk.MACHINE]
        argv = [
            *("setpriv", "--pdeathsig=KILL", "unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"),
            *(*emulator, "-accel", "tcg", "-smp", "1", "-m", "2G", "-nodefaults", "-no-reboot", "-display", "none"),
            *("-kernel", boot / "kernel", "-initrd", boot / "initrd"),
            *("-append", f"root=/dev/vda rw console={console} {KERNEL_OPTIONS} {kernel_options}"),
            *("-drive", f"file={self.scratch}/disk,if=virtio,cache=unsafe", "-device", "virtio-rng-pci"),
            *("-netdev", "user,id=net,restrict=on,hostfwd=tcp:127.0.0.1:22-:22"),
            *("-device", "virtio-net-pci,netdev=net,romfile=", "-serial", f"file:{self.scratch}/console"),
        ]
        (self.scratch / "console").write_bytes(b"")
        self._process = subprocess.Popen(argv, stdin=subprocess.DEVNULL)
        self.pid = self._process.pid
        deadline = time.monotonic() + BOOT_TIMEOUT
        while " login:" not in self.console():
            assert self._process.poll() is None, f"QEMU ended:\n{self.console()}"
            assert time.monotonic() < deadline, f"the guest did not boot:\n{self.console()}"
            time.sleep(0.5)
        while self.run(["systemctl", "is-system-running", "--wait"], check=False).returncode == 255:
            assert time.monotonic() < deadline, f"the guest's sshd does not answer:\n{self.console()}"
            time.sleep(1)

    def console(self):
        return (self.scratch / "console").read_text(errors="replace")

    def reboot(self, power_cut=False, kernel_options="", kernel=None):
        """Boot again from the same disk. A power cut loses whatever the guest had not yet written to it."""
        if power_cut:
            self._process.terminate()
        else:
            self.run(["systemctl", "reboot"], check=False)
        self._process.wait(BOOT_TIMEOUT)
        self._power_on(kernel_options, kernel)

    def log_out(self, user):
        """End the SSH connection that this user's commands share, and with it their login session."""
        subprocess.run([*self._ssh(user), "-O", "exit", self.address], capture_output=True)

    def close(self):
        if self._process:
            self._process.kill()
            self._process.wait()
        subprocess.run(["rm", "-rf", "--one-file-system", self.scratch], check=True)

    def _ssh(self, user):
        options = [*SSH_OPTIONS.split(), "ControlMaster=auto", "ControlPersist=300", f"ControlPath={self.scratch}/%r"]
        ssh = ["ssh", "-F", "/dev/null", "-i", str(self.key), "-l", user, *(f"-o{each}" for each in options)]
        return ["nsenter", f"--target={self.pid}", "--net", *ssh]

    def command(self, argv, user="root", env=None):
        settings = [f"{key}={value}" for key, value in (env or {}).items()]
        return [*self._ssh(user), self.address, shlex.join(["env", *settings, *map(str, argv)])]

    def path(self, path):
        raise NotImplementedError("The guest's files are not on this machine: use write() and sh().")

    def write(self, path, content, mode=0o644):
        content = content.encode() if isinstance(content, str) else content
        self.run(["install", "-D", "-m", f"{mode:o}", "/dev/stdin", path], input=content, text=False)

    def send_checkout(self):
        """Copy in what `module` runs: the plugins, and the part of Ansible that modules import."""
        site = Path(ansible.__file__).parents[1]
        ours = ["-C", artifacts.CHECKOUT, "plugins", "tests/support/run_module.py"]
        theirs = ["-C", site, "ansible/__init__.py", "ansible/release.py", "ansible/_vendor", "ansible/module_utils"]
        archive = subprocess.check_output(["tar", "-c", "--exclude=__pycache__", "--mode=a+rX", *ours, *theirs])
        self.sh(UNPACK_CHECKOUT, artifacts.CHECKOUT, sys.executable, input=archive, text=False)
