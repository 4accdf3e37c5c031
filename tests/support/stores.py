"""A store of the test's own on a node, and quick ways to use its sandboxes."""

import functools
import re
import secrets
import shutil

from . import artifacts
from .quick_node import Forker


class Store:
    def __init__(self, node, user):
        self.node, self.user, self.state_dir = node, user, node.new_folder(user)
        self._images = {"host"}

    @property
    def program(self):
        return f"{self.state_dir}/bin/cordon"

    def attempt(self, module, check_mode=False, **options):
        return self.node.module(module, self.user, check_mode, options=options, state_dir=self.state_dir)

    def do(self, module, **options):
        result = self.attempt(module, **options)
        assert not result["failed"], result
        return result

    def refused(self, module, **options):
        """The message of a module that must fail, and fail on purpose."""
        result = self.attempt(module, **options)
        assert result["failed"], result
        return result["msg"]

    def image(self, name):
        """Deploy "busybox" or "debian" on first use."""
        if name not in self._images:
            source = {"busybox": artifacts.busybox_tarball, "debian": artifacts.debian_tarball}[name]()
            self.do("image", name=name, src=str(source), remote_src=True)
            self._images.add(name)
        return name

    def start(self, image="busybox", name=None, **options):
        name = name or f"s{secrets.token_hex(3)}"
        if "runsc" in (options.get("runtime"), {"strict": "runsc"}.get(options.get("profile"))):
            install_runsc(self.node)
        self.do("sandbox", name=name, image=self.image(image), **options)
        return name

    def info(self, name, **options):
        return self.do("sandbox_info", name=name, **options)["sandboxes"][0]

    def run(self, name, script, *flags, **options):
        argv = [self.program, "exec", *flags, name, "--", "sh", "-c", script]
        return self.node.run(argv, self.user, **{"check": False, **options})

    def sh(self, name, script, *flags):
        return self.run(name, f"set -e; {script}", *flags, check=True).stdout.strip()

    def controller(self, via="ssh", **variables):
        return self.node.controller(via, self.user, **{"cordon_state_dir": self.state_dir, **variables})

    def close(self):
        for sandbox in self.do("sandbox_info")["sandboxes"]:
            self.do("sandbox", name=sandbox["name"], state="absent")
        if "debian" in self._images:  # Removed all together with the node, they would hold up the end of the run.
            self.do("image", name="debian", state="absent")
            self._images.remove("debian")


@functools.cache
def install_runsc(node):
    shutil.copy(artifacts.runsc(), node.path("/usr/local/bin/runsc"))


def processes(node):
    """The command lines of the node's live processes, by PID."""
    rows = [line.split(None, 2) for line in node.sh("ps -e -ww -o pid=,stat=,args=").splitlines()]
    return {int(pid): args for pid, state, args in rows if not state.startswith("Z")}


def keeper_pid(node, first_pid):
    return int(node.sh('ps -o ppid= -p "$1"', first_pid))


class ModuleServer(Forker):
    """Runs many modules on one store quickly, and can kill one at a chosen step."""

    def __init__(self, store):
        super().__init__(store.node, store.user)
        self._state_dir = store.state_dir

    def do(self, module, fatal_step=0, **options):
        result = self.run(module, {**options, "state_dir": self._state_dir}, fatal_step)
        assert not (result and result.get("failed")), result
        return result


def traces(store):
    """Whatever sandboxes could leave behind. The node must be the test's own."""
    script = """
        cat /proc/self/mountinfo
        cd "$1"; find sandboxes tmp ranges /run/cordon/ranges -mindepth 1 -maxdepth 1 2>/dev/null || true
    """
    running = [
        args for args in processes(store.node).values() if re.search("cordon.*keeper|/dev/catatonit|slirp", args)
    ]
    return sorted([*store.node.sh(script, store.state_dir).splitlines(), *running])
