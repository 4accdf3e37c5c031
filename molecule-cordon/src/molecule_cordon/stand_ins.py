"""Answers to the names of Docker's and Podman's drivers where those are not installed.

Molecule loads the driver that a scenario names whenever the scenario has no instances and the command has no `-d`.
`list` and `reset` have no such flag, and every command also loads the scenario `default`.
"""

from __future__ import annotations

import functools
from importlib import metadata

from molecule import util

from .choice import NAME, VARIABLE
from .driver import Cordon


@functools.cache
def _installed() -> set[str]:
    return metadata.entry_points(group="molecule.driver").names


class _StandIn(Cordon):
    """Beside the engine's real driver, this is only a second copy of ours."""

    engine: str

    def _own_name(self) -> str:
        return NAME if self.engine in _installed() else self.engine

    def sanity_checks(self) -> None:
        if self.name != NAME:
            if not self._config.state.created:  # `create` has noted the driver already, and would refuse any other.
                self._config.state.change_state("driver", None)
            cause = f"This scenario names the driver {self.engine}, which is not installed."
            remedy = f"To run it in sandboxes, add -d {NAME}, or set {VARIABLE}={NAME}."
            util.sysexit_with_message(f"{cause} {remedy}", code=1)
        super().sanity_checks()

    def reset(self) -> None:
        if self.name == NAME:
            super().reset()


class Docker(_StandIn):
    engine = "docker"


class Podman(_StandIn):
    engine = "podman"


class Containers(_StandIn):
    engine = "containers"
