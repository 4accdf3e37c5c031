"""Where things are in a clone, and running its programs."""

from __future__ import annotations

import os
import subprocess

NOTES = "/var/lib/cordon-rehearsal"  # These outlast a reboot.
RUN = "/run/cordon"
BASELINE = f"{RUN}/baseline.json"
WOKEN = f"{RUN}/woken"
RELOADED = f"{NOTES}/reloaded"
MODULES = f"{NOTES}/modules"
SHIMS = "/usr/local/sbin"
PATH = ("/usr/sbin", "/usr/bin", "/sbin", "/bin")


def find(name: str) -> str | None:
    """The real program, never a shim."""
    return next((path for folder in PATH if os.access(path := f"{folder}/{name}", os.X_OK)), None)


def run(name: str, *arguments: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [find(name) or name, *arguments], input=stdin, capture_output=True, encoding="utf-8", errors="replace"
    )


def read(path: str) -> str:
    try:
        with open(path, encoding="utf-8", errors="surrogateescape") as stream:
            return stream.read()
    except OSError:
        return ""


def set_sysctl(key: str, value: str) -> None:
    with open(f"/proc/sys/{key}", "w") as stream:
        stream.write(value)


def write(path: str, text: str, mode: int = 0o644) -> None:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(f"{path}.new", "w", encoding="utf-8", errors="surrogateescape") as stream:
        stream.write(text)
    os.chmod(stream.name, mode)
    os.rename(stream.name, path)
