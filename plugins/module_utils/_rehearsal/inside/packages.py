"""What dpkg or rpm has installed. The node asks this of itself too."""

from __future__ import annotations

from . import common

DATABASES = ("/var/lib/dpkg/", "/var/lib/rpm/", "/usr/lib/sysimage/rpm/")


def versions() -> dict[str, str]:
    if _uses_dpkg():
        shown = common.run("dpkg-query", "--show", "--showformat=${db:Status-Status} ${binary:Package} ${Version}\n")
        rows = [
            row[1:]
            for row in map(str.split, shown.stdout.splitlines())
            if row[0] not in ("config-files", "not-installed")
        ]
    elif common.find("rpm"):
        rows = list(
            map(str.split, common.run("rpm", "--query", "--all", "--queryformat=%{NAME} %{EVR}\n").stdout.splitlines())
        )
    else:
        return {}
    found: dict[str, list[str]] = {}
    for name, version in sorted(row for row in rows if len(row) == 2):  # rpm keeps several kernels.
        found.setdefault(name, []).append(version)
    return {name: ", ".join(each) for name, each in found.items()}


def files(names: list[str]) -> dict[str, list[str]]:
    if _uses_dpkg():
        return {name: common.read(f"/var/lib/dpkg/info/{name}.list").splitlines() for name in names}
    found: dict[str, list[str]] = {name: [] for name in names}
    shown = (
        common.run("rpm", "--query", "--queryformat=[%{=NAME} %{FILENAMES}\n]", "--", *names).stdout if names else ""
    )
    for name, _, path in (line.partition(" ") for line in shown.splitlines()):
        found.get(name, []).append(path)
    return found


def _uses_dpkg() -> bool:
    return bool(common.find("dpkg-query") and common.read("/var/lib/dpkg/status"))
