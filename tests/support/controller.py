"""Runs the real Ansible commands against a throwaway node."""

import json
import os
import secrets
import subprocess
import sys
from pathlib import Path

import yaml

from . import artifacts, shortcuts

COLLECTIONS = artifacts.CHECKOUT / ".cache" / "collections"
ANSIBLE_BIN = Path(os.environ.get("CORDON_TEST_ANSIBLE") or Path(sys.executable).parent)


class Run:
    """A finished Ansible command. `results` maps each task's name to its result, on the last host to finish it."""

    def __init__(self, done, events):
        self.rc, self.output, self.events = done.returncode, done.stdout + done.stderr, events
        self.stdout = done.stdout
        self.results = {event["task"]: event["result"] for event in events}
        self.changed = [event["task"] for event in events if event["result"].get("changed")]

    def __getitem__(self, task):
        return self.results[task]


class Controller:
    """With via="ssh", Ansible runs on this machine's filesystem and logs in. With "local", it runs on the node."""

    def __init__(self, node, via, user, variables):
        self.node, self.via, self.user = node, via, user
        name = secrets.token_hex(4)
        # `folder` is where the test writes files, and `cwd` is the same folder as Ansible names it.
        if via == "local":
            self.cwd = Path(node.new_folder(user))
            self.folder = node.path(self.cwd)
            host = {"ansible_connection": "local", "cordon_via": "local"}
        else:
            self.cwd = self.folder = node.scratch / name
            self.folder.mkdir()
            host = {"ansible_host": node.address, "ansible_user": user, "ansible_private_key_file": str(node.key)}
        host = {**host, "ansible_python_interpreter": "/usr/bin/python3", **variables}
        self.host_vars = {key: value for key, value in host.items() if value is not None}
        (self.folder / "inventory.yml").write_text(yaml.safe_dump({"nodes": {"hosts": {"node": self.host_vars}}}))
        self.env = {
            "PATH": f"{ANSIBLE_BIN}:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
            "LANG": "C.UTF-8",
            "PYTHONWARNINGS": "ignore:DSA is deprecated",
            "ANSIBLE_HOME": f"{self.cwd}/.ansible",
            "ANSIBLE_COLLECTIONS_PATH": str(COLLECTIONS),
            "ANSIBLE_INVENTORY": f"{self.cwd}/inventory.yml",
            "ANSIBLE_CALLBACK_PLUGINS": str(Path(__file__).with_name("callbacks")),
            "ANSIBLE_HOST_KEY_CHECKING": "false",
            "ANSIBLE_PIPELINING": "true",
            "ANSIBLE_TIMEOUT": "60",
            "ANSIBLE_SSH_ARGS": "-o ControlMaster=auto -o ControlPersist=60s -o UserKnownHostsFile=/dev/null",
            "ANSIBLE_LOAD_CALLBACK_PLUGINS": "true",
            "CORDON_TEST_EVENTS": f"{self.cwd}/events.jsonl",
            **shortcuts.for_controller(on_node=via == "local"),
        }

    def command(self, argv, env=None):
        variables = {key: value for key, value in {**self.env, **(env or {})}.items() if value is not None}
        argv = ["env", f"--chdir={self.cwd}", *map(str, argv)]
        if self.via == "local":
            return self.node.command(argv, self.user, variables)
        settings = [f"{key}={value}" for key, value in {"HOME": self.cwd, **variables}.items()]
        return ["nsenter", f"--target={self.node.pid}", "--net", "env", "-i", *settings, *argv]

    def run(self, *argv, env=None, check=True):
        """Run ansible, ansible-playbook, molecule or any other command where the controller is."""
        log = self.folder / "events.jsonl"
        log.unlink(missing_ok=True)
        done = subprocess.run(self.command(argv, env), stdin=subprocess.DEVNULL, capture_output=True, text=True)
        run = Run(done, [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else [])
        assert not check or run.rc == 0, f"{argv} exited {run.rc}:\n{run.output[-8000:]}"
        return run

    def playbook(self, plays, *arguments, **options):
        """Run a playbook given as YAML text or as data."""
        text = plays if isinstance(plays, str) else yaml.safe_dump(plays, sort_keys=False)
        (self.folder / "playbook.yml").write_text(text)
        return self.run("ansible-playbook", "playbook.yml", *arguments, **options)

    def tasks(self, tasks, *arguments, sandbox=None, variables=None, **options):
        """Run tasks, given as YAML text or as data, on the node or inside one of its sandboxes."""
        inside = {"ansible_connection": "cordon.linux.sandbox", "cordon_sandbox": sandbox} if sandbox else {}
        play = {"hosts": "nodes", "gather_facts": False, "vars": {**inside, **(variables or {})}}
        tasks = yaml.safe_load(tasks) if isinstance(tasks, str) else tasks
        return self.playbook([{**play, "tasks": tasks}], *arguments, **options)
