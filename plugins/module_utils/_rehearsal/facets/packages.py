"""What dpkg or rpm has installed, and what else the package manager has been told about packages."""

from __future__ import annotations

import hashlib
import os
import re
from typing import TYPE_CHECKING, Iterator

from ..._errors import CordonError
from ..inside import common
from .facet import Facet, Reading, row
from .versions import is_older

if TYPE_CHECKING:
    from ..machines import Machine
    from ..shapes import Aspects, Row

DATABASES = ("/var/lib/dpkg/status", "/var/lib/rpm/rpmdb.sqlite", "/usr/lib/sysimage/rpm/rpmdb.sqlite")
_DPKG_FORMAT = "--showformat=${db:Status-Want} ${db:Status-Status} ${binary:Package} ${Version}\n"
_AUTOMATIC, _ANSWERS = "/var/lib/apt/extended_states", "/var/cache/debconf"
# A key is a package's name, or one of these words and a name. Each has its change when it appears, and when it goes.
_SETTINGS = {
    "hold": ("held", "released"),
    "unfinished": ("left broken", "mended"),
    "leftovers": ("", "purged"),
    "automatic": ("marked automatic", "marked manual"),
    "diversion": ("diverted", "undiverted"),
    "override": ("overridden", "not overridden"),
    "answer": ("answered", "unanswered"),
    "alternative": ("offered", "withdrawn"),
}
_COME_WITH_PACKAGES = ("diversion", "override", "answer", "alternative")


class Packages(Facet):
    key = "packages"
    kept_in = ("/var/lib/dpkg/", "/var/lib/rpm/", "/usr/lib/sysimage/rpm/", _AUTOMATIC, f"{_ANSWERS}/")

    def read(self, machine: Machine) -> Reading:
        if not (_uses_dpkg() or common.find("rpm")):
            return {}
        found = _of_dpkg(machine) if _uses_dpkg() else _of_rpm(machine)
        if _uses_dpkg() and not found:
            raise CordonError("dpkg-query lists no package at all.")
        return {**found, **_dpkg_settings(machine)} if _uses_dpkg() else found

    def compare(self, before: Reading, after: Reading, node: Machine) -> Iterator[tuple[str, Row]]:
        """Installing or removing a package brings settings along, which say no more than its own row."""
        differing = {key for key in {*before, *after} if " " not in key and before.get(key) != after.get(key)}
        names = {each.partition(":")[0] for each in differing}
        for key, each in super().compare(before, after, node):
            word, _, name = key.partition(" ")
            if word in ("automatic", "leftovers") and name.partition(":")[0] in names:
                continue
            yield key, {**each, "counted_under": "packages"} if names and word in _COME_WITH_PACKAGES else each

    def aspects(self, key: str, reading: Reading) -> Aspects:
        return super().aspects(key, reading) if " " in key else {"version": reading.get(key, "none")}

    def rows(self, key: str, before: str | None, after: str | None, node: Machine) -> Iterator[Row]:
        word, _, name = key.partition(" ")
        if name:
            if change := _SETTINGS[word][after is None]:
                danger = f"dpkg left it {after}" if word == "unfinished" and after else ""
                yield row(change, name, danger=danger, before=None, after=None, files=0)
            return
        change = "installed" if not before else "upgraded" if after else "removed"
        if before and after and is_older(after.rpartition(" ")[2], before.rpartition(" ")[2]):
            change = "downgraded"
        summary = " -> ".join(each for each in (before, after) if each)
        danger = f"it is {change}" if change in ("removed", "downgraded") else ""
        yield row(change, key, summary, danger, before=before, after=after, files=0)


def files_of(machine: Machine, names: list[str]) -> dict[str, list[str]]:
    if _uses_dpkg():
        return {name: machine.files.text(f"/var/lib/dpkg/info/{name}.list").splitlines() for name in names}
    found: dict[str, list[str]] = {name: [] for name in names}
    shown = machine.run("rpm", "--query", "--queryformat=[%{=NAME} %{FILENAMES}\n]", "--", *names) if names else ""
    for name, _, path in (line.partition(" ") for line in shown.splitlines()):
        found.get(name, []).append(path)
    return found


def _uses_dpkg() -> bool:
    return bool(common.find("dpkg-query")) and os.path.isfile(DATABASES[0]) and os.path.getsize(DATABASES[0]) > 0


def _of_dpkg(machine: Machine) -> Reading:
    found = {}
    for fields in map(str.split, machine.run("dpkg-query", "--show", _DPKG_FORMAT).splitlines()):
        if len(fields) < 3:
            raise CordonError("dpkg-query gave an answer that is no list of packages.")
        want, status, name, version = [*fields, ""][:4]
        if want == "hold":
            found[f"hold {name}"] = ""
        if status == "config-files":
            found[f"leftovers {name}"] = ""
        elif status != "not-installed":
            found[name] = version
            if status != "installed" and not status.startswith("triggers-"):
                found[f"unfinished {name}"] = status
    return found


def _of_rpm(machine: Machine) -> Reading:
    shown = machine.run("rpm", "--query", "--all", "--queryformat=%{NAME} %{EVR}\n")
    versions: dict[str, list[str]] = {}
    for name, _, version in sorted(line.partition(" ") for line in shown.splitlines()):  # It keeps several kernels.
        versions.setdefault(name, []).append(version)
    return {name: ", ".join(each) for name, each in versions.items()}


def _dpkg_settings(machine: Machine) -> Reading:
    text = machine.files.text
    automatic = re.findall(r"(?m)^Package: (\S+)\n(?:.+\n)*?Auto-Installed: 1", text(_AUTOMATIC))
    diversions = text("/var/lib/dpkg/diversions").splitlines()
    overrides = (line.split(" ", 3) for line in text("/var/lib/dpkg/statoverride").splitlines())
    questions = f"{text(f'{_ANSWERS}/config.dat')}\n{text(f'{_ANSWERS}/passwords.dat')}"
    answers = re.findall(r"(?m)^Name: (.+)\n(?:.+\n)*?Value: (.*)", questions)
    alternatives = "/var/lib/dpkg/alternatives"
    return {
        **{f"automatic {name}": "" for name in automatic},
        **{f"diversion {path}": target for path, target in zip(diversions[::3], diversions[1::3])},
        **{f"override {fields[-1]}": " ".join(fields[:-1]) for fields in overrides},
        **{f"answer {name}": _digest(value) for name, value in answers},
        **{
            f"alternative {name}": _digest(text(f"{alternatives}/{name}")) for name in machine.files.names(alternatives)
        },
    }


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:16]
