"""What Molecule asks of a driver. The collection's two playbooks do the work."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from molecule.api import Driver

from molecule import logger, util

from . import choice, collection, runs, settings
from .choice import NAME
from .provisioner import Provisioner

HERE = Path(__file__).parent
log = logger.get_logger(__name__)

choice.honour_variable()


class Cordon(Driver):
    title = "Sandboxes of the collection cordon.linux, for scenarios written for Docker or Podman"

    @property
    def name(self) -> str:
        return self._own_name()

    @name.setter
    def name(self, value: str) -> None:
        """Molecule sets the name once, when it has chosen this driver for a scenario."""
        self._config.provisioner = Provisioner(self._config)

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
        """Testinfra runs `docker exec`, which is ours then. But only Ansible can give a node its password."""
        from .engine_command import needs_password  # It needs the collection, which sanity_checks has found by now.

        needs_ansible = needs_password(Path(self._config.scenario.ephemeral_directory))
        return {**super().testinfra_options, **({"force-ansible": True} if needs_ansible else {})}

    def ansible_connection_options(self, instance_name: str) -> dict[str, str]:
        written_for = settings.of(self._config)["driver"]["name"]
        return {"ansible_connection": "podman" if written_for == "podman" else "docker"}

    def sanity_checks(self) -> None:
        problem = collection.mismatch(Provisioner(self._config).collection_folders, self.version)
        if problem:
            util.sysexit_with_message(problem, code=1)

    def schema_file(self) -> str:
        return str(HERE / "schema.json")

    def reset(self) -> None:
        """Molecule has deleted the scenario's state by now, and does not say which scenario it was."""
        for run in runs.abandoned():
            log.info("Destroying the instances of the abandoned run %s", run.name)
            runs.destroy(run, os.environ)
