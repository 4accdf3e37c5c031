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


def _build(path):
    excluded = [f"--dpkgopt=path-exclude={each}" for each in _LEFT_OUT]
    options = ["--variant=essential", "--include=systemd", "--format=tar", *excluded]
    artifacts.mmdebstrap(*options, "bookworm", path, machine=MACHINE)


def tarball():
    return artifacts.cached(artifacts.for_machine("systemd-only.tar", MACHINE), _build)


def deploy(store):
    """Give a store the image "systemd"."""
    if store.node.run(["test", "-e", "/srv/systemd.tar"], check=False).returncode:
        store.node.write("/srv/systemd.tar", tarball().read_bytes())
    store.do("image", name="systemd", src="/srv/systemd.tar", remote_src=True)
    return "systemd"


def note_clean_shutdowns(store, name):
    """A service that takes a while to stop, and then adds a line to /farewell."""
    store.sh(name, f"cat >/etc/systemd/system/farewell.service <<'END'\n{UNIT}END\nsystemctl start farewell")
