"""What a Molecule run keeps in its ephemeral directory: a record of its nodes, an inventory and the login commands."""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import secrets
from pathlib import Path
from typing import Any, Iterator, TypedDict

import yaml

from ...module_utils._store import files
from . import command_lines, nodes, scenarios
from .nodes import Node
from .routes import ROUTES, as_container

_RECORD = "cordon.json"
_CONTAINERS = "cordon_containers.json"


class Record(TypedDict):
    name: str  # Random, because CI machines that share a node may be alike in host name and path.
    nodes: list[Node]
    origin: str  # Its own path, by which the driver tells from its copy whether Molecule still has it.


class Containers(TypedDict):
    """What a scenario's own create.yml has asked an engine for, by name."""

    platforms: dict[str, dict[str, Any]]
    networks: dict[str, dict[str, Any]]


class Run:
    def __init__(self) -> None:
        self._folder = Path(scenarios.setting("MOLECULE_EPHEMERAL_DIRECTORY"))
        # Molecule rewrites its own inventory before each step. It leaves this one, which sorts after it.
        self._inventory = self._folder / "inventory" / "cordon_instances.yml"
        self._logins = self._folder / "instance_config.yml"
        self._routes = self._folder / ROUTES

    def record(self) -> Record:
        path = self._folder / _RECORD
        record: Any = files.read_record(str(path)) or {"name": secrets.token_hex(4), "nodes": []}
        record.setdefault("origin", str(path))
        return record

    def begin(self) -> str:
        """Settle the run's name before it has a node."""
        record = self.record()
        files.write_record(str(self._folder / _RECORD), record, durable=False)
        return prefix(record)

    def remember(self, node: Node) -> str:
        """Call before making a sandbox there, so that `destroy` finds whatever a failed `create` leaves."""
        with self._changing() as record:
            if node not in record["nodes"]:
                record["nodes"].append(node)
            return prefix(record)

    def forget(self, node: Node) -> None:
        with self._changing() as record:
            record["nodes"].remove(node)

    def forget_all(self) -> None:
        with self._changing() as record:
            record["nodes"].clear()

    @contextlib.contextmanager
    def containers(self) -> Iterator[Containers]:
        """Changes are kept unless the block fails."""
        with self._locked():
            path = str(self._folder / _CONTAINERS)
            known: Any = files.read_record(path) or {"platforms": {}, "networks": {}}
            yield known
            files.write_atomically(path, json.dumps(known).encode(), 0o600, durable=False)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[Record]:
        with self._locked():
            record = self.record()
            yield record
            self._save(record)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Each host's task is a process of its own."""
        lock = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
        finally:
            os.close(lock)

    def _save(self, record: Record) -> None:
        """`molecule reset` deletes the directory before it tells the driver, which therefore asks for a copy."""
        copies = [Path(runs, record["name"]) for runs in [os.environ.get("CORDON_MOLECULE_RUNS")] if runs]
        if record["nodes"]:
            for folder in (self._folder, *copies):
                folder.mkdir(0o700, parents=True, exist_ok=True)
                files.write_record(str(folder / _RECORD), record, durable=False)
            return
        published = (self._logins, self._inventory, self._routes, self._folder / _CONTAINERS)
        for path in (*published, *(folder / _RECORD for folder in (self._folder, *copies))):
            path.unlink(missing_ok=True)
        for folder in copies:
            with contextlib.suppress(OSError):
                folder.rmdir()

    def publish(self, instances: list[scenarios.Instance], as_containers: bool, state_dir: str | None = None) -> None:
        self.publish_routes(instances, state_dir)
        hosts = _ways_to(instances)
        if as_containers:
            hosts = {name: as_container(host) for name, host in hosts.items()}
        _write_yaml(self._inventory, {"all": {"hosts": hosts}}, _LiteralDumper)

    def publish_routes(self, instances: list[scenarios.Instance], state_dir: str | None = None) -> None:
        """These serve programs that read no inventory, so they need the `state_dir` that it gives every host."""
        hosts = {name: {"cordon_state_dir": state_dir, **host} for name, host in _ways_to(instances).items()}
        files.write_atomically(str(self._routes), json.dumps(hosts).encode(), 0o600, durable=False)
        logins = [
            {"instance": name, "connection": host["ansible_connection"], "login": command_lines.login(host)}
            for name, host in hosts.items()
        ]
        _write_yaml(self._logins, logins, yaml.SafeDumper)


def _ways_to(instances: list[scenarios.Instance]) -> dict[str, dict[str, Any]]:
    return {each.name: nodes.way_to(each.sandbox["name"], each.node) for each in instances}


def prefix(record: Record) -> str:
    """What the names of the run's sandboxes and networks begin with."""
    return f"molecule-{record['name']}"


class _LiteralDumper(yaml.SafeDumper):
    """Nothing in molecule.yml is a template, and copying it to an inventory must not make it one."""


_LiteralDumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("!unsafe", text) if "{" in text else dumper.represent_str(text)
)


def _write_yaml(path: Path, data: Any, dumper: type[yaml.SafeDumper]) -> None:
    plain = json.loads(json.dumps(data))  # PyYAML knows none of Ansible's kinds of string.
    files.write_atomically(str(path), yaml.dump(plain, Dumper=dumper).encode(), 0o600, durable=False)
