"""What changes in any clone, and tells nothing of the playbook."""

from __future__ import annotations

import re

from .inside.common import NOTES

_BOOKKEEPING = re.compile(
    rf"""
    ( {re.escape(NOTES)}
    | /var/lib/(apt|dpkg|rpm|dnf|yum|ucf|sudo|PackageKit|private|dbus|ubuntu-advantage/messages|update-notifier)
    | /var/lib/systemd(?!/linger) | /usr/lib/sysimage
    | /var/(log|cache)/(journal|private|apt|dnf|libdnf5|debconf|ldconfig|man)
    | (/var)?/tmp/(ansible[-_]|systemd-private-|hsperfdata_)[^/]*
    | .*/(\.ansible/tmp|\.ansible_async|__pycache__) | (/root|/home/[^/]+)/(\.cache|\.sudo_as_admin_successful)
    | /etc/(ld\.so\.cache|\.pwd\.lock|\.updated|(passwd|group|g?shadow|sub[ug]id)-) | /var/\.updated
    )(/.*)?
    """,
    re.VERBOSE | re.DOTALL,
)
_LOGS_AND_CACHES = re.compile(r"/var/(log|cache)/.*", re.DOTALL)
_ANSIBLES_FOLDER = re.compile(r".*/\.ansible", re.DOTALL)


def is_bookkeeping(path: str) -> bool:
    """Whether to pass over a path with all that is below it."""
    return bool(_BOOKKEEPING.fullmatch(path))


def is_noise(path: str, is_folder: bool) -> bool:
    """A playbook may well make a folder for a service's logs. What lands in it is the service's doing."""
    if is_folder:
        return bool(_ANSIBLES_FOLDER.fullmatch(path)) or (
            bool(_LOGS_AND_CACHES.fullmatch(path)) and path.count("/") > 3
        )
    return bool(_LOGS_AND_CACHES.fullmatch(path))
