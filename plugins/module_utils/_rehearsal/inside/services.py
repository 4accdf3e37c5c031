"""Which services run. The node asks this of itself too."""

from __future__ import annotations

import glob
import os

from . import common


def has_systemd() -> bool:
    return os.path.isdir("/run/systemd/system")


def of_systemd(properties: str, *patterns: str) -> dict[str, dict[str, str]]:
    """These properties of each unit that is active or has failed."""
    shown = common.run("systemctl", "show", "--state=active,failed", f"--property=Id,{properties}", "--", *patterns)
    blocks = (dict(line.partition("=")[::2] for line in each.splitlines()) for each in shown.stdout.split("\n\n"))
    return {each["Id"]: each for each in blocks if "Id" in each}


def of_init_scripts() -> dict[str, str]:
    """The PID of each service whose file in /run is named as its init script is."""
    running = {}
    for path in (*glob.glob("/run/*.pid"), *glob.glob("/run/*/*.pid")):
        pid, names = common.read(path).strip(), (os.path.basename(path)[:-4], os.path.basename(os.path.dirname(path)))
        name = next((each for each in names if os.access(f"/etc/init.d/{each}", os.X_OK)), None)
        if name and pid.isdigit() and common.read(f"/proc/{pid}/cmdline"):
            running[name] = pid
    return running
