"""Typing into a command, as a person at a terminal would."""

import os
import pty
import select
import subprocess

_ASK_FOR_CURSOR = b"\x1b[6n"  # BusyBox's shell follows its prompt with this.


def typed_into(command, keys):
    """What a terminal shows when the command runs in it and gets these keys."""
    ours, theirs = pty.openpty()
    with subprocess.Popen(["setsid", "--ctty", "--wait", *command], stdin=theirs, stdout=theirs, stderr=theirs):
        os.close(theirs)
        shown = b""
        with open(ours, "r+b", buffering=0) as terminal:
            while select.select([terminal], [], [], 120)[0]:
                try:
                    shown += terminal.read(4096)
                except OSError:
                    break
                if keys and shown.removesuffix(_ASK_FOR_CURSOR).endswith(b"# "):
                    keys = terminal.write(keys) and b""
    return shown.decode(errors="replace")
