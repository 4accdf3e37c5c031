"""Why a reviewer should look at a changed file first."""

from __future__ import annotations

import re
import stat

from ...._images.entries import CAPABILITY
from ...trees import Found

_SENSITIVE = {
    "it decides who may become root": r"/etc/(sudoers(\.d/.*)?|doas\.conf|polkit-1/.*/.*)",
    "it decides who may log in": (
        r"/etc/(ssh/sshd_config(\.d/.*)?|pam\.d/.*|security/.*|nsswitch\.conf|hosts\.(allow|deny))"
        r"|.*/(authorized_keys2?|pg_hba\.conf)"
    ),
    "it decides how the node boots": r"/etc/(fstab|crypttab|default/grub)|/boot/.*",
    "it decides how the node is reached": r"/etc/(netplan/.*|network/interfaces.*|systemd/network/.*|nftables\.conf)",
    "it is loaded into every program": r"/etc/ld\.so\.preload",
}
_PATTERNS = {reason: re.compile(pattern, re.DOTALL) for reason, pattern in _SENSITIVE.items()}


def of(path: str, before: Found | None, after: Found | None) -> str:
    if after and not after.target:
        gained = after.status.st_mode & ~(before.status.st_mode if before and not before.target else 0)
        if after.is_file and gained & (stat.S_ISUID | stat.S_ISGID):
            return "it runs with its owner's or its group's rights"
        if gained & stat.S_IWOTH and not after.status.st_mode & stat.S_ISVTX:
            return "everyone may write to it"
        if CAPABILITY in after.xattrs and not (before and CAPABILITY in before.xattrs):
            return "it has capabilities"
    reason = next((reason for reason, pattern in _PATTERNS.items() if pattern.fullmatch(path)), "")
    return reason or ("" if after else "it is deleted")
