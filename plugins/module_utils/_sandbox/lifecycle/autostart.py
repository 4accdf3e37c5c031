"""Starting a sandbox at boot, through a systemd unit."""

from __future__ import annotations

import os
import pwd
import zlib

from ..._host import systemd
from ..._store import files
from .stored import StoredSandbox

# The keeper moves to a scope of its own, so the unit has no process of its own to watch.
_UNIT = """\
[Unit]
Description=Start the Cordon sandbox {name}
Wants=network-online.target
After=network-online.target {needed}
StartLimitIntervalSec=600
StartLimitBurst=10

[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/bin/sh {program} start {name}
ExecStop=/bin/sh {program} stop {name}
TimeoutStopSec=infinity
Restart=on-failure
RestartSec=10

[Install]
WantedBy={target}
"""


def unit_text(sandbox: StoredSandbox) -> str:
    program = _quoted(sandbox.store.path("bin", "cordon"))
    return _UNIT.format(name=sandbox.name, program=program, needed=systemd.NEEDED_UNITS, target=_target())


def _quoted(word: str) -> str:
    """One word of a systemd command line, in which nothing expands."""
    plain = b"/._-"
    escaped = "".join(
        chr(byte) if bytes([byte]).isalnum() or byte in plain else "$$" if byte == 0x24 else f"\\x{byte:02x}"
        for byte in os.fsencode(word)
    )
    return '"' + escaped.replace("\\x25", "%%") + '"'


def _target() -> str:
    return "default.target" if os.geteuid() else "multi-user.target"


def _paths(sandbox: StoredSandbox) -> tuple[str, str]:
    """The unit, and the link that enables it."""
    folder = f"{pwd.getpwuid(os.geteuid()).pw_dir}/.config/systemd/user" if os.geteuid() else "/etc/systemd/system"
    name = f"cordon-{sandbox.name}-{zlib.crc32(os.fsencode(sandbox.store.root)):08x}.service"
    return f"{folder}/{name}", f"{folder}/{_target()}.wants/{name}"


def enable(sandbox: StoredSandbox) -> bool:
    """Return whether anything changed."""
    unit, link = _paths(sandbox)
    text = unit_text(sandbox)
    if os.path.exists(link):
        with open(link) as stream:
            if stream.read() == text:
                return False
    os.makedirs(os.path.dirname(link), exist_ok=True)
    files.write_atomically(unit, text.encode(), 0o644)
    if not os.path.lexists(link):
        os.symlink(unit, link)
        files.sync_folder(os.path.dirname(link))
    return True


def disable(sandbox: StoredSandbox) -> bool:
    present = [path for path in reversed(_paths(sandbox)) if os.path.lexists(path)]
    for path in present:
        os.unlink(path)
    if present:
        systemd.forget_unit(os.path.basename(present[0]))
    return bool(present)
