"""Typing into a command, as a person at a terminal would."""

import os
import pty
import re
import select
import subprocess

# BusyBox's shell follows its prompt with a control sequence, and with another when a new size makes it draw again.
_PROMPT = re.compile(rb"# (\x1b\[[0-9;?]*[A-Za-z])*\Z")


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
                if keys and _PROMPT.search(shown):
                    keys = terminal.write(keys) and b""
    return shown.decode(errors="replace")
