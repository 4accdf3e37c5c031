"""A small image with systemd, since the guest is slow to import a large one."""

from tests.support import artifacts

from .disk import MACHINE

UNIT = """\
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/bin/true
ExecStop=/bin/sh -c "sleep 2; echo clean >>/farewell"
"""
_LEFT_OUT = (
    "/usr/share/doc/*",
    "/usr/share/man/*",
    "/usr/share/locale/*",
    "/usr/share/zoneinfo/*",
    "/usr/lib/*/gconv/*",
)


def tarball(name="systemd-only", packages="systemd"):
    excluded = [f"--dpkgopt=path-exclude={each}" for each in _LEFT_OUT]
    options = ["--variant=essential", f"--include={packages}", "--format=tar", *excluded]
    return artifacts.cached(
        artifacts.for_machine(f"{name}.tar", MACHINE),
        lambda path: artifacts.mmdebstrap(*options, "bookworm", path, machine=MACHINE),
    )


def deploy(store, with_python=False):
    """Give a store the image "systemd"."""
    source = tarball("systemd-dbus-python", "systemd-sysv,dbus,python3") if with_python else tarball()
    if store.node.run(["test", "-e", f"/srv/{source.name}"], check=False).returncode:
        store.node.write(f"/srv/{source.name}", source.read_bytes())
    store.do("image", name="systemd", src=f"/srv/{source.name}", remote_src=True)
    return "systemd"


def note_clean_shutdowns(store, name):
    """A service that takes a while to stop, and then adds a line to /farewell."""
    store.sh(name, f"cat >/etc/systemd/system/farewell.service <<'END'\n{UNIT}END\nsystemctl start farewell")
