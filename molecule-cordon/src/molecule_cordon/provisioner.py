"""Molecule's own provisioner, with what Ansible and the verifier need in order to find sandboxes."""

from __future__ import annotations

import inspect
import os
import shlex
import sys
from pathlib import Path
from typing import Any

from molecule.provisioner.ansible import Ansible

from molecule import logger

from . import addresses, engine_collections, runs

HERE = Path(__file__).parent
log = logger.get_logger(__name__)
# For each variable: its key in ansible.cfg, and the name of its default.
_SEARCH_PATHS = {
    "ANSIBLE_ACTION_PLUGINS": ("action_plugins", "default_action_plugin_path"),
    "ANSIBLE_COLLECTIONS_PATH": ("collections_path", "collections_paths"),
    "ANSIBLE_CONNECTION_PLUGINS": ("connection_plugins", "default_connection_plugin_path"),
}


class Provisioner(Ansible):
    @property
    def env(self) -> dict[str, str]:
        ours = {"ANSIBLE_CONNECTION_PLUGINS": HERE / "connections"}
        if self._may_call_an_engine:
            ours["ANSIBLE_COLLECTIONS_PATH"] = self._stand_ins
            ours["ANSIBLE_ACTION_PLUGINS"] = self._stand_ins / engine_collections.ACTIONS
        env = {**super().env, "CORDON_MOLECULE_RUNS": str(runs.folder())}
        for variable, folder in ours.items():
            env[variable] = os.pathsep.join([str(folder), *self._search_path(variable)])
        if self._config.action == "verify":
            env["PATH"] = os.pathsep.join([str(self._stand_ins / "bin"), env.get("PATH", os.defpath)])
        return env

    @property
    def collection_folders(self) -> list[Path]:
        """Where the scenario's own settings have Ansible look."""
        scenario = Path(self._config.scenario.directory)
        return [scenario / Path(each).expanduser() for each in self._search_path("ANSIBLE_COLLECTIONS_PATH")]

    def write_config(self) -> None:
        """Molecule calls this before every step."""
        super().write_config()
        if self._may_call_an_engine:
            engine_collections.lay_out(self._stand_ins, self.collection_folders)
            _keep_collections_path(self._config.runtime, str(self._stand_ins))
        _install_commands(self._stand_ins / "bin")
        if self._config.action == "verify":
            checks = [Path(self.playbooks.verify or HERE), *Path(self._config.verifier.directory).rglob("*.py")]
            for path in addresses.called_from_controller(checks):
                log.warning(addresses.WARNING, path.name)

    def destroy(self) -> None:
        """A scenario's own destroy.yml may only stop its containers, and Molecule is about to forget them."""
        super().destroy()
        if (self._folder / runs.RECORD).exists():
            runs.destroy(self._folder, self.env, self.inventory_directory)

    @property
    def _folder(self) -> Path:
        return Path(self._config.scenario.ephemeral_directory)

    @property
    def _stand_ins(self) -> Path:
        return self._folder / "cordon"

    @property
    def _may_call_an_engine(self) -> bool:
        """Scenarios that share their state have one create.yml between them."""
        create = Path(self.playbooks.create or HERE)
        is_own = create.is_file() and HERE.resolve() not in create.resolve().parents
        has_called = (self._folder / engine_collections.RECORD).exists()
        return has_called or (is_own and b"cordon.linux.molecule_create" not in create.read_bytes())

    def _search_path(self, variable: str) -> list[str]:
        key, default = _SEARCH_PATHS[variable]
        env = {**self._config.runtime.environ, **super().env}
        configured = env.get(variable) or self.config_options["defaults"].get(key)
        return configured.split(os.pathsep) if configured else getattr(self._config.runtime.config, default)


def _keep_collections_path(runtime: Any, first: str) -> None:
    """Molecule 6 lets ansible-compat replace the path that it has worked out, and the real modules would then run."""

    def keeping(*args: Any, **options: Any) -> Any:
        if (options.get("env") or {}).get("ANSIBLE_COLLECTIONS_PATH", "").startswith(first):
            options["set_acp"] = False
        return type(runtime).run(runtime, *args, **options)

    if "set_acp" in inspect.signature(type(runtime).run).parameters:
        runtime.run = keeping


def _install_commands(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for path in (folder / "docker", folder / "podman"):
        argv = [sys.executable, "-m", "molecule_cordon.engine_command", str(path)]
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_text(f'#!/bin/sh\nexec {shlex.join(argv)} "$@"\n')
        partial.chmod(0o755)
        partial.replace(path)
