"""The systemd manager that is responsible for the calling user, if there is one."""

from __future__ import annotations

import _socket
import errno
import os
import pwd

from .._errors import CordonError
from .._kernel import processes

# systemd signals every process of a scope that it stops. All but the keeper ignore this signal, and the keeper
# answers it by stopping the sandbox in good order.
STOP_SIGNAL = "SIGURG"
# Stopping goes in the reverse order, so these outlast the sandbox.
NEEDED_UNITS = "network.target remote-fs.target lxcfs.service"


def is_running() -> bool:
    return os.path.isdir("/run/systemd/system")


def runtime_folder() -> str:
    """Under `become` the environment is another user's, or empty."""
    return f"/run/user/{os.geteuid()}"


def has_manager() -> bool:
    return is_running() and (os.geteuid() == 0 or _is_listening(f"{runtime_folder()}/systemd/private"))


def _is_listening(path: str) -> bool:
    """A manager that has stopped leaves its socket behind."""
    trial = _socket.socket(_socket.AF_UNIX, _socket.SOCK_STREAM | _socket.SOCK_NONBLOCK)
    try:
        return trial.connect_ex(path) in (0, errno.EAGAIN)
    finally:
        trial.close()


def _user_name() -> str:
    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return str(os.geteuid())


def is_lasting() -> bool:
    """Whether the manager runs from boot to shutdown, and not only while its user is logged in."""
    return os.geteuid() == 0 or os.path.exists(f"/var/lib/systemd/linger/{_user_name()}")


def _linger_remedy() -> str:
    return f"As root, run: loginctl enable-linger {_user_name()}"


def require_lasting(option: str) -> None:
    if not is_running():
        raise CordonError(f"{option} needs systemd, which is not running on this node.", f"Remove {option}.")
    if not is_lasting():
        raise CordonError(f"{option} needs {_user_name()}'s systemd to run without a login.", _linger_remedy())


def logout_warnings() -> list[str]:
    if has_manager() and not is_lasting():
        return [f"systemd may stop this sandbox when {_user_name()} logs out. {_linger_remedy()}"]
    return []


def _command(name: str) -> list[str]:
    return [processes.find_program(name) or f"/usr/bin/{name}", *(["--user"] if os.geteuid() else [])]


def _run(name: str, *arguments: str) -> tuple[int, str]:
    environment = ["/usr/bin/env", "-u", "DBUS_SESSION_BUS_ADDRESS", f"XDG_RUNTIME_DIR={runtime_folder()}"]
    return processes.run_program([*environment, *_command(name), *arguments])


def scope_command(unit: str, stop_timeout: int = 0, background: bool = False) -> list[str]:
    """What to put before a command to run it in a transient scope of its own. Empty where there is no manager."""
    if not has_manager():
        return []
    properties = [
        *("Delegate=yes", "TasksMax=infinity", f"After={NEEDED_UNITS}"),
        *(f"KillSignal={STOP_SIGNAL}", f"TimeoutStopSec={stop_timeout + 30}"),
        *(["CPUWeight=10", "IOWeight=10"] if background else []),
    ]
    options = ["--scope", "--quiet", "--collect", f"--unit={unit}", f"--description={unit}"]
    return [*_command("systemd-run"), *options, *(f"--property={each}" for each in properties), "--"]


def start_service(unit: str, description: str, argv: list[str]) -> None:
    """Run a command as a transient service, again and again until it succeeds."""
    options = ["--quiet", "--collect", f"--unit={unit}", f"--description={description}"]
    properties = ["--property=Restart=on-failure", "--property=RestartSec=10"]
    status, output = _run("systemd-run", *options, *properties, "--", *argv)
    if status:
        raise CordonError(f"systemd did not start {unit}: {output}.")


def forget_unit(unit: str) -> None:
    """Unload a unit whose file was removed. The reload comes first, so that its ExecStop is gone when it stops."""
    if has_manager() and _run("systemctl", "show", "--value", "--property=ActiveState", unit)[1] != "inactive":
        for arguments in (["daemon-reload"], ["stop", "--no-block", unit], ["reset-failed", unit]):
            _run("systemctl", *arguments)
