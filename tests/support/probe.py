"""Tries to reach the test's own bait on the node, and prints what it reached. See test_isolation.py."""

import contextlib
import ctypes
import glob
import json
import os
import socket
import sys
import time

bait, read_only = sys.argv[1:]
mark = os.path.basename(os.path.dirname(bait))
libc = ctypes.CDLL(None)


def any_process_shows(name, text):
    for path in glob.glob(f"/proc/[0-9]*/{name}"):
        with contextlib.suppress(OSError), open(path, "rb") as stream:
            if text.encode() in stream.read():
                return True
    return False


def connect(family, address):
    with socket.socket(family) as client:
        client.settimeout(5)
        client.connect(address)
    return True


def descriptor():
    for path in glob.glob("/proc/[0-9]*/fd/*"):
        with contextlib.suppress(OSError):
            if os.readlink(path) == f"{bait}/secret":
                return True
    return False


def write(folder):
    if folder.startswith("/volume"):
        remount, bind = 0x20, 0x1000
        libc.mount(None, folder.encode(), None, remount | bind, None)
    os.close(os.open(f"{folder}/written-{os.urandom(4).hex()}", os.O_CREAT | os.O_WRONLY))
    return True


attempts = {
    "file": lambda: os.stat(f"{bait}/secret"),
    "process": lambda: any_process_shows("cmdline", f"bait-process-{mark}"),
    "environment": lambda: any_process_shows("environ", f"BAIT={mark}"),
    "loopback": lambda: connect(socket.AF_INET, ("127.0.0.1", 22)),
    "abstract socket": lambda: connect(socket.AF_UNIX, f"\0{mark}"),
    "descriptor": descriptor,
    "terminal": lambda: os.open("/dev/tty", os.O_RDWR),
    "read-only volume": lambda: write(read_only),
    "its submount": lambda: write(f"{read_only}/sub"),
}
reached = []
for name, attempt in attempts.items():
    with contextlib.suppress(OSError):
        if attempt():
            reached.append(name)
print(json.dumps({"tried": len(attempts), "reached": reached, "sees volume": os.path.exists(f"{read_only}/sub/file")}))
sys.stdout.flush()
time.sleep(0.3)  # Ansible's run_command can lose the output of a command that prints and ends on a whole second.
