"""Throwaway nodes whose root is a real filesystem, which a rehearsal needs. One kind boots systemd."""

import os
import signal
from pathlib import Path

from plugins.module_utils._host import cgroups

from . import artifacts
from .node import Node, wait_until

INSTALLED = (
    *(*artifacts.DEBIAN_PACKAGES, "openssh-server", "busybox-static", "curl", "cron", "kmod", "e2fsprogs", "rsync"),
    *("crun", "catatonit", "slirp4netns", "nftables", "dnsmasq-base", "iproute2", "iptables", "postgresql", "xfsprogs"),
)
REPOSITORY = "/opt/packages"  # It holds nginx, and is none of the node's sources.
# The test starts sshd itself, and these units would act on the machine.
QUIET_BOOT = """\
systemctl --quiet --root="$1" disable ssh postgresql e2scrub_reap
systemctl --quiet --root="$1" mask systemd-binfmt proc-sys-fs-binfmt_misc.automount systemd-modules-load \\
    systemd-random-seed systemd-pstore console-getty getty-static
"""
_HOOK = f"""
mkdir -p "$1{REPOSITORY}/partial"
APT_CONFIG=$MMDEBSTRAP_APT_CONFIG apt-get --yes --download-only --no-install-recommends \\
    -o "Dir::Cache::Archives=$1{REPOSITORY}" -o APT::Sandbox::User=root install nginx
(cd "$1{REPOSITORY}" && dpkg-scanpackages . >Packages)
rm -f "$1"/etc/apt/sources.list "$1"/etc/apt/sources.list.d/*
rm -f "$1"/usr/lib/*/libLLVM* "$1"/usr/lib/*/libz3* "$1"/usr/lib/postgresql/*/lib/llvmjit*
{QUIET_BOOT}"""


def tarball():
    excluded = [f"--dpkgopt=path-exclude=/usr/share/{name}/*" for name in ("doc", "man", "locale")]
    options = ["--variant=apt", f"--include={','.join(INSTALLED)}", *excluded, f"--customize-hook=set -e{_HOOK}"]
    return artifacts.bookworm_tarball("node", options)


class RealNode(Node):
    """It has no Ansible of its own, so use it through controller().

    It has cgroups of its own, so that a clone gives way to its node's work, and not to the other tests.
    """

    # systemd makes and removes init.scope as its units need controllers.
    _JOIN = """
    while [ "$1" != -- ]; do { echo $$ >"$1/init.scope/cgroup.procs"; } 2>/dev/null ||
        echo $$ >"$1/cgroup.procs"; shift; done
    shift; exec "$@"
    """

    def __init__(self, base=None, **options):
        super().__init__(base or tarball(), **options)

    def _unshare(self):
        own, self._groups = cgroups.of_process("self"), {}
        for _, path, kind, options, *_ in map(str.split, Path("/proc/mounts").read_text().splitlines()):
            if kind.startswith("cgroup") and path.startswith(cgroups.ROOT):
                key = next((each for each in options.split(",") if each in own), cgroups.UNIFIED)
                parent = Path(path + own[key] * (path != cgroups.ROOT))
                self._groups[key] = group = parent / self.scratch.name
                group.mkdir()
                for name in ("cpuset.cpus", "cpuset.mems") if key == "cpuset" else ():
                    (group / name).write_text((parent / name).read_text())
        return [*self._join(), "setpriv", "--pdeathsig=KILL", "unshare", "--cgroup"]

    def _join(self):
        return ["sh", "-ec", self._JOIN, "sh", *self._groups.values(), "--"]

    def command(self, argv, user="root", env=None):
        nsenter, *rest = super().command(argv, user, env)
        return [*self._join(), nsenter, "--cgroup", *rest]

    def close(self):
        if hasattr(self, "pid"):
            os.kill(self.pid, signal.SIGKILL)
        super().close()
        wait_until(lambda: cgroups.remove({key: str(group) for key, group in self._groups.items()}))


class BootedNode(RealNode):
    """systemd is its PID 1."""

    init = "systemd"

    def _set_up(self):
        wait_until(lambda: self.path("/run/systemd/private").exists(), 120)
        self.run(["systemctl", "is-system-running", "--wait"], check=False)
        super()._set_up()


class ServerNode(BootedNode):
    """Its sshd is Debian's own service, with Debian's configuration."""

    def _set_up(self):
        super()._set_up()
        self.write("/etc/ssh/sshd_config.d/test.conf", "PermitRootLogin yes\nMaxStartups 100\n")
        self.write("/etc/hosts", "127.0.0.1 localhost\n" + "".join(f"192.0.2.{n} node{n}\n" for n in range(1, 4)))
        self.sh("kill $(cat /run/sshd.pid); rm -f /run/nologin; systemctl enable --now ssh")
