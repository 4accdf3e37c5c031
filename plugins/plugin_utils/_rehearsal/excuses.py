"""Failures that a clone has and its node would not."""

from __future__ import annotations

import re
from typing import Iterator

_BLOCK_DEVICE = re.compile(r"/dev/(?:(?:[shv]d|xvd)[a-z]+\d*|(?:nvme|mmcblk|md|loop)\d\w*|(?:mapper|disk)/[\w/.:-]+)\b")
_DENIED = r"(Operation not permitted|Permission denied|Read-only file system|not supported|Invalid argument)"
_LIMITS = {
    "use swap": rf"swap(on|off).{{0,200}}({_DENIED}|Not superuser)",
    "set the clock": rf"(set (date|time)|settimeofday|adjtime|clock_settime).{{0,100}}{_DENIED}|hwclock: ",
    "write to /sys": rf"/sys/\S+.{{0,40}}{_DENIED}|{_DENIED}.{{0,10}}/sys/",
    "set a file's flags, as chattr does": rf"chattr: .{{0,20}}{_DENIED}",
    "make a device": rf"mknod.{{0,200}}{_DENIED}",
    "mount that kind of filesystem": r"mount(\.\w+)?: .{0,200}(permission denied|Operation not permitted)",
    "load rules for AppArmor, SELinux or auditd": r"apparmor_parser|SELinux is disabled|auditctl|audit support not",
    "run a container engine": r"Cannot connect to the Docker daemon|Job for (docker|containerd)\.service failed",
}


def notes_on(output: str) -> Iterator[tuple[str, str]]:
    """The kind and the words of each note. `{task}` stands for the task's name."""
    for device in sorted(set(_BLOCK_DEVICE.findall(output))):
        yield "block device", f"The clone has no {device}, which {{task}} may have needed."
    for ability, pattern in _LIMITS.items():
        if re.search(pattern, output):
            yield "limit", f"A clone cannot {ability}, so {{task}} may have failed only there."
