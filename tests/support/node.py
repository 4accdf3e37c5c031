"""A throwaway Linux node: its own filesystem, users, processes, network and sshd. Needs root."""

import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from . import artifacts, shortcuts
from .controller import Controller
from .run_module import packed_program

RUN_MODULE = Path(__file__).with_name("run_module.py")
USER = "alice"
PASSWORD = "node secret"
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
# What `make demo` or the roles may have given this machine.
FORGET_CORDON = """
sed -i '/^cordon:/d' /etc/passwd /etc/shadow /etc/group /etc/gshadow
cd /usr/local; rm -rf lib/cordon bin/cordon bin/jbox bin/runsc* bin/gvisor-bin
"""
SSHD_CONFIG = """\
HostKey /etc/ssh/test_key
ListenAddress 0.0.0.0
PermitRootLogin yes
PasswordAuthentication yes
UsePAM no
MaxStartups 100
MaxSessions 100
Subsystem sftp internal-sftp
"""


class Node:
    """A copy-on-write view of `base` (by default this machine). Closing it ends its processes and mounts.

    It has the users root and alice. alice has a subordinate range, and may sudo with PASSWORD.
    """

    init = "sh"

    def __init__(self, base="/", name="node", address="127.0.0.1"):
        self.name, self.address = name, address
        self.scratch = Path(tempfile.mkdtemp(prefix="cordon-node-", dir="/var/tmp"))
        self.key = self.scratch / "key"
        namespaces = ["--mount", "--pid", "--net", "--uts", "--ipc", "--fork", "--kill-child"]
        script = Path(__file__).with_name("boot-node.sh")
        arguments = [base, self.scratch, artifacts.CHECKOUT, name, self.init, os.readlink("/proc/self/ns/cgroup")]
        self._process = subprocess.Popen(
            [*self._unshare(), *namespaces, "sh", script, *arguments, shortcuts.folder()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        try:
            assert self._process.stdout.readline() == b"ready\n", "the node did not boot"
            self.pid = int(Path(f"/proc/{self._process.pid}/task/{self._process.pid}/children").read_text())
            self._set_up()
        except BaseException:
            self.close()
            raise

    def _unshare(self):
        return ["unshare"]

    def _set_up(self):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.key], check=True)
        self.sh(FORGET_CORDON)
        for path, program in artifacts.chosen_runtimes().items():
            self.write(path, program.read_bytes(), mode=0o755)
        self.write("/etc/subuid", "")
        self.write("/etc/subgid", "")
        self.write("/etc/ssh/test_key", self.key.read_text(), mode=0o600)
        self.write("/etc/ssh/test_config", SSHD_CONFIG)
        self.write("/etc/sudoers.d/alice", f"{USER} ALL=(ALL) ALL\nDefaults timestamp_timeout=0\n", mode=0o440)
        self._allow_login("root")
        self.add_user(USER)
        self.run(["/usr/sbin/sshd", "-f", "/etc/ssh/test_config"])

    def add_user(self, name, subordinate_ids=True):
        """Add a user who can log in with the node's key or PASSWORD."""
        counts = [] if subordinate_ids else ["-K", "SUB_UID_COUNT=0", "-K", "SUB_GID_COUNT=0"]
        self.run(["useradd", "--create-home", "--shell", "/bin/sh", *counts, name])
        self._allow_login(name)

    def _allow_login(self, user):
        self.run(["chpasswd", "--crypt-method", "SHA256"], input=f"{user}:{PASSWORD}")
        public_key = self.key.with_suffix(".pub").read_text()
        self.sh("umask 077; mkdir -p .ssh; cat >.ssh/authorized_keys", user=user, input=public_key)

    def close(self):
        self._process.communicate()
        subprocess.run(["rm", "-rf", "--one-file-system", self.scratch], check=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    @staticmethod
    def home(user):
        return "/root" if user == "root" else f"/home/{user}"

    def path(self, path):
        """A path of the node, as the test can open it. Absolute symlinks in it lead out of the node."""
        return Path(f"/proc/{self.pid}/root/{path}")

    def write(self, path, content, mode=0o644):
        target = self.path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content.encode() if isinstance(content, str) else content)
        target.chmod(mode)

    def new_folder(self, user="root"):
        """An empty folder on the node's disk, which only the user can reach."""
        parent = f"/srv/{secrets.token_hex(4)}"
        self.sh('mkdir -m 700 "$1" && mkdir "$1/d" && chown -R "$2:" "$1"', parent, user)
        return f"{parent}/d"

    def command(self, argv, user="root", env=None):
        """The command line that runs argv on the node, as a login of that user would."""
        variables = {"PATH": SYSTEM_PATH, "HOME": self.home(user), "USER": user, "LANG": "C.UTF-8", **(env or {})}
        return [
            *("nsenter", f"--target={self.pid}", "--mount", "--pid", "--net", "--uts", "--ipc"),
            *("setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups"),
            # A shell makes its background jobs ignore these signals, and the tests may be one.
            *("env", "-i", "--default-signal=INT,QUIT", f"--chdir={self.home(user)}"),
            *(f"{key}={value}" for key, value in variables.items()),
            *map(str, argv),
        ]

    def run(self, argv, user="root", env=None, check=True, text=True, **options):
        options.setdefault("timeout", 500)
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        done = subprocess.run(self.command(argv, user, env), capture_output=True, text=text, **options)
        assert not check or done.returncode == 0, f"{argv} exited {done.returncode}:\n{done.stdout}\n{done.stderr}"
        return done

    def sh(self, script, *arguments, **options):
        return self.run(["sh", "-ec", script, "sh", *arguments], **options).stdout

    def module(self, module, user="root", check_mode=False, env=None, options=None, **args):
        """Run one of the collection's modules without a controller, which is quick, and return its result.

        Action plugins are left out, apart from the sending of the node program: paths name files on the node.
        A module's own `user` or `env` goes in `options`.
        """
        args = {**args, **(options or {}), "_ansible_check_mode": check_mode, "_ansible_diff": True}
        return {"changed": False, "failed": False, **self._run_module(module, args, user, env)}

    def _run_module(self, module, args, user, env):
        given = json.dumps({**args, "_program": packed_program()})
        done = self.run([sys.executable, RUN_MODULE, module], user, env, check=False, input=given)
        assert done.stdout.lstrip().startswith("{"), f"{module} gave no result:\n{done.stdout}\n{done.stderr}"
        return json.loads(done.stdout)

    def controller(self, via="ssh", user="root", **variables):
        """Ansible, with this node as the host "node" in the group "nodes"."""
        return Controller(self, via, user, variables)


def wait_until(condition, timeout=30):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out waiting for a condition"
        time.sleep(0.05)
    return value


def require_root():
    assert os.geteuid() == 0, "These tests build throwaway nodes, which needs root. `make test` uses sudo."
