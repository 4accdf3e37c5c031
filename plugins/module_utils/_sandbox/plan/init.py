"""The first process of a sandbox, which reaps orphans and passes signals on."""

from __future__ import annotations

import os

from ..._host import runtimes
from ..._keeper.stage import INIT
from .layout import Layout

# The stand-in where the node has no static init. A shell reaps while it waits, and its traps end the wait.
_RENAME = "printf cordon-init >/proc/self/comm; "  # Ansible sees through a shell, and assumes systemd.
_IDLE_SHELL = "trap 'exit 0' TERM INT; while :; do sleep 86400 & wait; done"
_SHELL = """\
exec 3<&0
"$@" <&3 3<&- &
child=$!
for signal in HUP INT QUIT TERM USR1 USR2; do trap "kill -$signal $child 2>/dev/null" $signal; done
while wait $child; status=$?; kill -0 $child 2>/dev/null; do :; done
exit $status"""


def wrap(layout: Layout, command: list[str], one_shot: bool) -> list[str]:
    """The command line that runs `command` under an init, or that idles if there is no command."""
    program = runtimes.find_init()
    if program:
        layout.share(os.path.realpath(program), INIT)
        return [INIT, "--", *command] if command else [INIT, "-P"]
    if one_shot:
        return command
    layout.warnings.append("The node has no catatonit, so the image's /bin/sh is the sandbox's init. Install it.")
    return (
        ["/bin/sh", "-c", _RENAME + _SHELL, "init", *command] if command else ["/bin/sh", "-c", _RENAME + _IDLE_SHELL]
    )
