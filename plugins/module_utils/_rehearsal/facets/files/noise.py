"""Kinds of path that need other treatment than a line of their own. That a path is deleted is never noise."""

from __future__ import annotations

import re

from ...inside.common import NOTES

# What logging in, booting and running any module leave behind.
_TRACES = re.compile(
    rf"""
    ( {re.escape(NOTES)} | /var/lib/systemd/(timers|random-seed|catalog) | /var/log/journal/[0-9a-f]{{32}}
    | (/var)?/tmp/(\.?ansible-(tmp|moduletmp)-[^/]*|ansible_[^/]*_payload_[^/]*|systemd-private-[^/]*|hsperfdata_[^/]*)
    | .*/(\.ansible/tmp|\.ansible_async|__pycache__)
    )(/.*)?
    | .*/\.ansible | .*/\.sudo_as_admin_successful | /var/lib/sudo(/lectured(/[^/]+)?)?
    | /var/log/(wtmp|lastlog|faillog)
    | /etc/(\.pwd\.lock|\.updated|(passwd|group|g?shadow|sub[ug]id)-) | /var/\.updated
    | /run/(systemd/(?!system(\.control)?/).*|(cordon|sudo|lock|log|user|mount|credentials|netns|needrestart)/.*)
    | /run/(utmp|.*\.(pid|lock))
    """,
    re.VERBOSE | re.DOTALL,
)
# The facet for packages reads what these mean.
_PACKAGE_RECORDS = re.compile(
    r"""
    ( /var/lib/(apt/(lists|periodic|extended_states|daily_lock|listchanges[^/]*)|rpm|dnf|yum|ucf|PackageKit)
    | /var/lib/dpkg/(info|updates|triggers|alternatives|parts|(status|available|diversions|statoverride)(-old)?|lock.*)
    | /var/lib/(ubuntu-advantage/(messages|apt-esm)|update-notifier|command-not-found|systemd/deb-systemd-[^/]+)
    | /usr/lib/sysimage | /etc/ld\.so\.cache
    | /var/cache/(apt|dnf|libdnf5|debconf|ldconfig|man|swcatalog|PackageKit)
    | /var/log/(apt|(dpkg|alternatives|dnf[.\w]*|hawkey)\.log)
    )(/.*)?
    """,
    re.VERBOSE | re.DOTALL,
)
_LOGS_AND_CACHES = re.compile(r"(/var/log|/var/cache|(/root|/home/[^/]+)/\.cache)(/.*)?", re.DOTALL)
_INCIDENTAL = re.compile(r"/var/log/.*|/run/.*|.*/tmp/([a-z0-9_]{8})?", re.DOTALL)
_CONFIGURATION = ("/etc/", "/usr/", "/boot/")


def is_trace(path: str) -> bool:
    return bool(_TRACES.fullmatch(path))


def is_package_record(path: str) -> bool:
    return bool(_PACKAGE_RECORDS.fullmatch(path))


def is_log_or_cache(path: str) -> bool:
    return bool(_LOGS_AND_CACHES.fullmatch(path))


def is_configuration(path: str) -> bool:
    """No service writes there by itself. If one does, as hostnamed or firewalld may, a task asked it to."""
    return path.startswith(_CONFIGURATION)


def is_incidental(written: str) -> bool:
    """Whether any task may write there. Python tries a temporary folder by making a file in it."""
    return is_trace(written.rstrip("/")) or bool(_INCIDENTAL.fullmatch(written))
