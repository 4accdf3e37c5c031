"""What a check is given, what it answers, and the pieces that fixes are made of."""

from __future__ import annotations

import pwd
import shlex
from typing import Callable, NamedTuple

from ..._kernel import processes

PROFILES = ("default", "strict", "system", "app")
# A fix is a command for root on the node, unless it ends in this word, which stands for the nodes that need it.
NODES = "NODES"


class Finding(NamedTuple):
    """A status of "fail" holds for the profiles in `blocks`. For the others it is a warning."""

    status: str
    detail: str
    fix: str = ""
    blocks: tuple[str, ...] = PROFILES


class Survey(NamedTuple):
    """One run of the checks, as the user it is about. `found` holds the findings so far."""

    account: pwd.struct_passwd
    profiles: list[str]
    required: list[str]  # Checks that must pass whatever the profile.
    state_dir: str
    runsc_path: str | None
    runsc_checksum: str | None
    try_runtime: Callable[..., None]
    found: dict[str, Finding]

    @property
    def is_root(self) -> bool:
        return self.account.pw_uid == 0

    @property
    def user(self) -> str:
        return self.account.pw_name

    def first_failed(self, *checks: str) -> str | None:
        return next((name for name in checks if self.found[name].status == "fail"), None)


def ok(detail: str) -> Finding:
    return Finding("ok", detail)


def skip(detail: str) -> Finding:
    return Finding("skip", detail)


def warn(detail: str, fix: str) -> Finding:
    return Finding("warn", detail, fix)


def fail(detail: str, fix: str, blocks: tuple[str, ...] = PROFILES) -> Finding:
    return Finding("fail", detail, fix, blocks)


def command(*words: object) -> str:
    return shlex.join(map(str, words))


def uses_dnf() -> bool:
    return bool(not processes.find_program("apt-get") and processes.find_program("dnf"))


def install(debian: str, fedora: str = "", again: bool = False) -> str:
    """The command that installs a package, which the Fedora family may know by another name."""
    if uses_dnf():
        return f"dnf {'reinstall' if again else 'install'} --assumeyes {fedora or debian}"
    # Without --no-remove, asking for runc would silently remove Docker's packages, which bring their own.
    return f"apt-get update; apt-get install --yes --no-remove --no-install-recommends {'--reinstall ' * again}{debian}"


def upgrade_kernel() -> str:
    if uses_dnf():
        return "dnf upgrade --assumeyes kernel  # and reboot into the distribution's newest kernel"
    package = "linux-generic" if "ubuntu" in read("/etc/os-release") else "linux-image-$(dpkg --print-architecture)"
    return f"{install(package)}  # and reboot into that kernel, which should be 5.19 or later"


def boot_without(*options: str, instead: str = "") -> str:
    """The command that takes options, whatever their values, off the kernel's command line, and may add another."""
    if processes.find_program("grubby"):
        added = [f"--args={instead}"] if instead else []
        return command("grubby", "--update-kernel=ALL", f"--remove-args={' '.join(options)}", *added) + "  # and reboot"
    if not processes.find_program("update-grub"):
        change = f"add {instead} to" if instead else f"remove {' and '.join(options)} from"
        return f"cat /proc/cmdline  # {change} these options in the boot loader, and reboot"
    script = command(f"s/({'|'.join(options)})(=[[:alnum:]_,]*)?//g")
    steps = [f"find /etc/default/grub* -type f -exec sed -Ei {script} {{}} +"]
    if instead:
        line = command(f'GRUB_CMDLINE_LINUX="$GRUB_CMDLINE_LINUX {instead}"')
        steps += ["mkdir -p /etc/default/grub.d", f"echo {line} >/etc/default/grub.d/zz-cordon.cfg"]
    return " && ".join([*steps, "update-grub  # and reboot"])


def on_controller(*options: str) -> str:
    return command("ansible", "--become", *options, NODES)


def sysctl(name: str) -> str:
    """The value of a kernel setting, or "" if this kernel has no such setting."""
    return read("/proc/sys/" + name.replace(".", "/"))


def keep_sysctl(name: str, value: int) -> str:
    # The name sorts last, so that at boot it overrides the file that set the present value.
    return f"echo {name}={value} >/etc/sysctl.d/zz-cordon-{name}.conf"


def set_sysctl(name: str, value: int) -> str:
    return f"{keep_sysctl(name, value)} && sysctl -w {name}={value}"


def read(path: str) -> str:
    try:
        with open(path, errors="replace") as stream:
            return stream.read().strip("\0\n ")
    except OSError:
        return ""
