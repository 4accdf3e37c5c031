"""The clone's first process. It makes the clone look like the node, and then hands over to systemd or idles."""

from __future__ import annotations

import ctypes
import os
import shlex
import signal
import subprocess
import time

from . import common, network, resolver, services, sysctls, units

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Node

_MS_BIND = 0x1000
_SCHEDULERS = ("cron", "crond", "anacron", "atd", "fcron")
_SYSTEMCTL = """\
#!/bin/sh
case " $* " in *[\\ -]"reload "* | *"reload-or-restart "*)
    case " $* " in *" daemon-reload "*) ;; *) {launcher} reload "$@" || exit;; esac
esac
exec {systemctl} "$@"
"""
_MODULE_TOOL = """\
#!/bin/sh
case " $* " in *" -n "* | *" --dry-run "* | *" --show"* | *" -c "*) exec {real} "$@";; esac
echo "{name} $*" >>{notes}
"""


def boot(node: Node, systemd: list[str]) -> None:
    _fill_run(node)
    network.mirror(node)
    resolver.start(node)
    sysctls.apply(node["sysctls"], [each["name"] for each in node["interfaces"]])
    if not os.path.isdir(common.NOTES):
        os.mkdir(common.NOTES)
        _add_files(node, bool(systemd))
    if systemd:
        units.prepare(node)
        # systemd must know that it is in a container, and roles must not: Ansible would look here.
        ctypes.CDLL(None).mount(b"/dev/null", b"/proc/1/environ", None, _MS_BIND, None)
        os.execve(systemd[0], [*systemd, f"--unit={units.TARGET}"], {"container": "cordon"})
    _be_init(node)


def _fill_run(node: Node) -> None:
    for entry in node["run"]:
        if entry["content"] is None:
            os.makedirs(entry["path"], exist_ok=True)
        else:
            common.write(entry["path"], entry["content"])
        os.chown(entry["path"], *entry["owner"])
        os.chmod(entry["path"], entry["mode"])
    common.write("/run/crond.reboot", "")  # Or cron would run its jobs for @reboot.


def _add_files(node: Node, has_systemd: bool) -> None:
    shims = {
        name: _MODULE_TOOL.format(name=name, real=real, notes=common.MODULES)
        for name in ("modprobe", "insmod", "rmmod")
        if (real := common.find(name))
    }
    if has_systemd:
        shims["systemctl"] = _SYSTEMCTL.format(
            launcher=shlex.join(node["launcher"]), systemctl=common.find("systemctl")
        )
    for name, text in shims.items():
        if not os.path.lexists(f"{common.SHIMS}/{name}"):
            common.write(f"{common.SHIMS}/{name}", text, 0o755)
    if node["hosts_line"]:
        with open("/etc/hosts", "a") as stream:
            stream.write(node["hosts_line"])


def _be_init(node: Node) -> None:
    with open("/proc/self/comm", "w") as stream:  # Ansible tells the service manager by it.
        stream.write(node["init"])
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    for name in (each for each in node["start"] if os.path.exists(f"/etc/init.d/{each}")):
        subprocess.run([f"/etc/init.d/{name}", "start"], stdin=subprocess.DEVNULL)
    services.note_baseline()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # The kernel then reaps orphans.
    while True:
        for pid in filter(str.isdigit, os.listdir("/proc")):
            if common.read(f"/proc/{pid}/comm").strip() in _SCHEDULERS and _is_daemon(pid):
                os.kill(int(pid), signal.SIGSTOP)
        time.sleep(0.2)


def _is_daemon(pid: str) -> bool:
    """Its init script has the same name, but is not our child."""
    return "\nPPid:\t1\n" in common.read(f"/proc/{pid}/status")
