"""What Molecule asks of a driver. The collection's two playbooks do the work."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path
from typing import Any

from molecule.api import Driver

from molecule import logger, util

from . import collection, runs

NAME = "molecule-cordon"
HERE = Path(__file__).parent
log = logger.get_logger(__name__)


class Cordon(Driver):
    title = "Sandboxes of the collection cordon.linux, for scenarios written for Docker or Podman"

    @property
    def name(self) -> str:
        return self._own_name()

    @name.setter
    def name(self, value: str) -> None:
        """Molecule sets the name by which it found the driver."""

    def _own_name(self) -> str:
        return NAME

    @property
    def default_safe_files(self) -> list[str]:
        return []

    @property
    def default_ssh_connection_options(self) -> list[str]:
        return []

    @property
    def login_cmd_template(self) -> str:
        return "{login}"

    def login_options(self, instance_name: str) -> dict[str, str]:
        logins: Any = util.safe_load_file(self.instance_config) if os.path.exists(self.instance_config) else []
        found: dict[str, str] = next((each for each in logins if each["instance"] == instance_name), {})
        if not found:
            util.sysexit_with_message(f"The instance {instance_name} does not exist. Run molecule create.", code=1)
        return found

    @property
    def testinfra_options(self) -> dict[str, Any]:
        """Testinfra would take the connection's name at its word, and run the engine's own command."""
        return {**super().testinfra_options, "force-ansible": True}

    def ansible_connection_options(self, instance_name: str) -> dict[str, str]:
        """Molecule asks this before every step, and so before it works out that step's environment."""
        self._extend_environment()
        written_for = self._config.config_data["driver"]["name"]
        return {"ansible_connection": "podman" if written_for == "podman" else "docker"}

    def _extend_environment(self) -> None:
        ours = str(HERE / "connections")
        theirs = self._search_path("ANSIBLE_CONNECTION_PLUGINS", "connection_plugins", "default_connection_plugin_path")
        settings: Any = self._config.config_data
        settings["ansible"]["env"].update(
            ANSIBLE_CONNECTION_PLUGINS=os.pathsep.join(dict.fromkeys([ours, *theirs])),
            CORDON_MOLECULE_RUNS=str(runs.folder()),
        )

    def _search_path(self, variable: str, key: str, default: str) -> list[str]:
        """The folders that Ansible will search under this scenario's settings."""
        assert self._config.provisioner
        env = {**self._config.runtime.environ, **self._config.provisioner.env}
        configured = env.get(variable) or self._config.provisioner.config_options["defaults"].get(key)
        return configured.split(os.pathsep) if configured else getattr(self._config.runtime.config, default)

    def sanity_checks(self) -> None:
        folders = self._search_path("ANSIBLE_COLLECTIONS_PATH", "collections_path", "collections_paths")
        scenario = Path(self._config.scenario.directory)
        problem = collection.mismatch([scenario / Path(each).expanduser() for each in folders], self.version)
        if problem:
            util.sysexit_with_message(problem, code=1)

    def schema_file(self) -> str:
        return str(HERE / "schema.json")

    def reset(self) -> None:
        """Molecule has deleted the scenario's state by now, and does not say which scenario it was."""
        for run in runs.abandoned():
            log.info("Destroying the instances of the abandoned run %s", run.name)
            env = {**os.environ, "MOLECULE_EPHEMERAL_DIRECTORY": str(run), "CORDON_MOLECULE_RUNS": str(runs.folder())}
            argv = ["ansible-playbook", "--inventory=localhost,", str(HERE / "playbooks" / "destroy.yml")]
            if subprocess.run(argv, env=env, stdin=subprocess.DEVNULL).returncode:
                util.sysexit_with_message(f"Some instances remain. Try again, or delete {run} to forget them.", code=1)
