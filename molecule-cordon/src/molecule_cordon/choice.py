"""Lets one environment variable choose the driver, since only a few of Molecule's commands take `-d`."""

from __future__ import annotations

import os
from typing import Any

from molecule.config import Config

NAME = "molecule-cordon"
VARIABLE = "MOLECULE_DRIVER_NAME"


def honour_variable() -> None:
    """Molecule has no hook for this. It loads every driver's module before it reads a scenario, so there is time."""
    if os.environ.get(VARIABLE) != NAME:
        return
    molecules_choice = Config._get_driver_name

    def choose(config: Any) -> str:
        """Another driver keeps the instances that it has made, and `-d` wins."""
        others = {config.state.driver, config.command_args.get("driver_name")} - {None, NAME}
        return molecules_choice(config) if others else NAME

    Config._get_driver_name = choose  # type: ignore[method-assign,assignment]
