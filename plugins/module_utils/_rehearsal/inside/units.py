"""Makes each unit that is active on the node active in the clone, without running the services' programs.

A service starts under a definition that runs a stand-in, and then gets its real definition back. So it counts as
running, costs nothing and does nothing, and its next start is a real one.
"""

from __future__ import annotations

import glob
import os
import re
import shutil

from . import common

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Node, Unit

TARGET = "cordon-rehearsal.target"
# The clone's own plumbing. It is started for real or on demand, and is never part of a report.
PLUMBING = re.compile(
    r"(dbus.*|systemd-(journald|logind|hostnamed|timedated|localed)|polkit|packagekit|.*getty.*|user(-runtime-dir)?@.*"
    r"|sshd?@.*|modprobe@.*|cordon-.*|run-.*)\.service"
)
_REALLY_STARTED = ("systemd-journald.service", "dbus.service", "dbus-broker.service", "firewalld.service")
_SCHEDULERS = ("cron", "crond", "cronie", "anacron", "atd", "fcron")
_LASTING, _PASSING = "/run/systemd/system", "/run/systemd/system.control"
_NAMES = f"{common.RUN}/names"
_LAST = "zzzz-cordon.conf"
_NO_TIMER = "[Timer]\nOnCalendar=\nOnActiveSec=50y\nPersistent=no\nOnClockChange=no\nOnTimezoneChange=no\n"
_NO_SUCH_UNIT = 5
_PLAIN_UNIT = "[Unit]\nDefaultDependencies=no\n"
_CLEARED = "".join(
    f"{key}=\n"
    for key in [
        "ExecCondition",
        "ExecStartPre",
        "ExecStart",
        "ExecStartPost",
        "EnvironmentFile",
        "User",
        "Group",
        "PIDFile",
    ]
)


def prepare(node: Node) -> None:
    """Before systemd starts."""
    launcher = " ".join(f'"{each}"' for each in node["launcher"])
    common.write(f"{_LASTING}/{TARGET}", f"{_PLAIN_UNIT}Wants=cordon-rehearsal.service\n")
    finish = f"[Service]\nType=oneshot\nExecStart={launcher} finish\nStandardOutput=file:{common.RUN}/boot.log\n"
    common.write(f"{_LASTING}/cordon-rehearsal.service", _PLAIN_UNIT + finish)
    os.makedirs(common.RUN, exist_ok=True)
    for manager in ("system", "user"):
        common.write(f"/run/systemd/{manager}/timer.d/{_LAST}", _NO_TIMER)
    for name in _SCHEDULERS:
        common.write(f"{_LASTING}/{name}.service.d/{_LAST}", _service("simple", f"{common.find('sleep')} infinity"))
    os.makedirs("/run/systemd/system-generators")
    for name in ("fstab", "gpt-auto", "cryptsetup", "getty"):  # The clone has its mounts, and has no devices.
        os.symlink("/dev/null", f"/run/systemd/system-generators/systemd-{name}-generator")
    for name, unit in stood_in_for(node).items():
        common.write(f"{_PASSING}/{name}", _PLAIN_UNIT)
        common.write(f"{_PASSING}/{name}.d/{_LAST}", _stand_in(name, unit, launcher))
        if unit["owns_bus_name"]:  # systemd would stop it for not taking its name.
            common.write(f"{_LASTING}/{name}.d/zzzy-cordon.conf", "[Service]\nType=simple\n")


def stood_in_for(node: Node) -> dict[str, Unit]:
    real = _really_started(node)
    services = ((name, unit) for name, unit in node["units"].items() if name.endswith(".service"))
    return {name: unit for name, unit in services if name not in real and not PLUMBING.fullmatch(name)}


def service_name(word: str) -> str:
    return word if word.endswith(".service") else f"{word}.service"


def _really_started(node: Node) -> list[str]:
    return [name for name in _REALLY_STARTED if name in node["units"]]


def _stand_in(name: str, unit: Unit, launcher: str) -> str:
    if not unit["running"]:
        return _service("oneshot", "") + f"RemainAfterExit=yes\nExecStop={common.find('true')}\n"
    if unit["listeners"] and not name.startswith("systemd-"):
        return _service("notify", f"{launcher} stand-in %n")
    return _service("simple", f"@{_sleep_named(unit['program'])} sleep infinity")


def _sleep_named(program: str) -> str:
    """So that pgrep finds the service."""
    if program in _SCHEDULERS or not re.fullmatch(r"\w[\w.-]*", program):
        return str(common.find("sleep"))
    os.makedirs(_NAMES, exist_ok=True)
    if not os.path.lexists(f"{_NAMES}/{program}"):
        os.symlink(str(common.find("sleep")), f"{_NAMES}/{program}")
    return f"{_NAMES}/{program}"


def _service(kind: str, command: str) -> str:
    return f"[Service]\nType={kind}\n{_CLEARED}" + (f"ExecStart={command}\n" if command else "")


def take_their_places(node: Node) -> None:
    """Under systemd. A unit that cannot be active here, such as a socket of the kernel's, is passed over."""

    def start_alone(names: list[str]) -> None:
        if names:
            common.run("systemctl", "start", "--job-mode=ignore-dependencies", "--", *names)

    def active(*kinds: str) -> list[str]:
        return [name for name in node["units"] if name.endswith(kinds)]

    start_alone(active(".socket"))
    start_alone([*stood_in_for(node), *active(".target", ".timer", ".path")])
    shutil.rmtree(_PASSING, ignore_errors=True)
    common.run("systemctl", "daemon-reload")
    common.run("systemctl", "start", "--", *_really_started(node), *_enabled_since(node["created"]))
    for name in map(service_name, node["start"]):
        if (done := common.run("systemctl", "restart", "--", name)).returncode not in (0, _NO_SUCH_UNIT):
            raise SystemExit(f"{name} did not start in the clone: {done.stderr}")
    if os.path.exists("/run/systemd/container"):  # Ansible would look here too.
        os.unlink("/run/systemd/container")


def _enabled_since(moment: float) -> list[str]:
    """After a reboot of the clone, what the playbook has enabled is to run."""
    links = glob.glob("/etc/systemd/system/*.target.wants/*")
    return [os.path.basename(each) for each in links if os.lstat(each).st_ctime > moment]
