"""The built-in image `host`: the node's /usr, read-only, and a small /etc with none of the node's secrets."""

from __future__ import annotations

import os

from .layout import Layout

USR_FOLDERS = ("bin", "sbin", "lib", "lib32", "lib64", "libx32")

# The names in /etc that programs in /usr depend on. Each is matched as a prefix, since some end in a version.
PUBLIC_ETC = ("alternatives", "crypto-policies", "fonts", "java", "ld.so.c", "python3", "terminfo", "ghostscript")
_PUBLIC_FOLDERS = ("/etc/ssl/certs", "/etc/pki/tls/certs", "/etc/pki/ca-trust/extracted", "/etc/pki/java")
_PUBLIC_FILES = ("/etc/os-release", "/etc/debian_version", "/etc/redhat-release", "/etc/protocols", "/etc/services")
_FOLDERS = {"home": 0o755, "root": 0o700, "run": 0o755, "tmp": 0o1777, "var/tmp": 0o1777, "var/log": 0o755}
_FILES = {
    "passwd": "root:x:0:0:root:/root:/bin/sh\nnobody:x:65534:65534:nobody:/nonexistent:/usr/sbin/nologin\n",
    "group": "root:x:0:\ntty:x:5:\nnogroup:x:65534:\n",
    "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files dns\n",
}


def add(layout: Layout) -> None:
    for name, mode in _FOLDERS.items():
        layout.folder(f"{layout.base}/{name}", mode=mode)
    for name, content in _FILES.items():
        layout.file(f"{layout.base}/etc/{name}", content)
    add_programs(layout)


def add_programs(layout: Layout) -> str:
    """Return where /usr is on the stage. It is never idmapped, so the sandbox reads only what every user can."""
    usr = layout.share(os.path.realpath("/usr"), "/usr")
    for name in USR_FOLDERS:
        if os.path.islink(f"/{name}"):
            layout.symlink(f"{layout.base}/{name}", os.readlink(f"/{name}"))
        else:
            layout.share_if_present(f"/{name}")
    listed = [f"/etc/{name}" for name in sorted(os.listdir("/etc")) if name.startswith(PUBLIC_ETC)]
    for path in (*listed, *_PUBLIC_FOLDERS):
        if _is_public(path):
            layout.share_if_present(path, hide=_private_folders(path))
    for path in filter(_is_public, _PUBLIC_FILES):
        layout.copy_if_present(path, layout.base + path)
    return usr


def _is_public(path: str) -> bool:
    return os.path.exists(path) and bool(os.stat(path).st_mode & 0o004)


def _private_folders(path: str) -> list[str]:
    """A JVM keeps its JMX passwords in a folder of its configuration."""
    management = os.path.join(path, "management")
    return ["management"] if os.path.isdir(management) and not os.path.islink(management) else []
