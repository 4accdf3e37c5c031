"""The servers from which the node gets its packages, as entries of the option `outbound`."""

from __future__ import annotations

import glob
import re
from urllib.parse import urlsplit

from .._errors import CordonError
from .._networks import allowlist
from .inside import common

_FILES = (
    *("/etc/apt/sources.list", "/etc/apt/sources.list.d/*.list", "/etc/apt/sources.list.d/*.sources"),
    *("/etc/apt/mirrors/*", "/etc/apt/apt-mirrors.txt", "/etc/apt/apt.conf", "/etc/apt/apt.conf.d/*"),
    *("/etc/yum.repos.d/*.repo", "/etc/dnf/dnf.conf", "/etc/yum.conf", "/etc/zypp/repos.d/*.repo"),
)
_PORTS = {"http": 80, "https": 443}
_COMMENT = re.compile(r"(^|\s)(#|//|;).*", re.MULTILINE)
_DISABLED = re.compile(r"^enabled\s*[:=]\s*(no|false|0)\b", re.IGNORECASE | re.MULTILINE)
_NO_SOURCE = re.compile(r"^\s*(gpgkey\s*=|Acquire::Changelogs).*", re.MULTILINE)


def allowed() -> list[str]:
    paths = sorted(path for pattern in _FILES for path in glob.glob(pattern))
    return sorted({entry for path in paths for entry in named_in(common.read(path), path)})


def named_in(text: str, path: str) -> list[str]:
    text = _NO_SOURCE.sub("", _COMMENT.sub("", text.lstrip("\ufeff").replace("\r", "")))
    sections = re.split(r"\n(?=\[)" if path.endswith(".repo") else r"\n\s*\n", text)
    enabled = "\n".join(each for each in sections if not _DISABLED.search(each))
    entries = []
    for url in re.findall(r"""https?://[^\s"';,]+""", enabled, re.IGNORECASE):
        try:
            parts = urlsplit(url)
            entries.append(str(allowlist.parse(f"{parts.hostname}:{parts.port or _PORTS[parts.scheme]}")))
        except (CordonError, ValueError):  # Such as the node's own loopback, which no sandbox reaches.
            continue
    return entries
