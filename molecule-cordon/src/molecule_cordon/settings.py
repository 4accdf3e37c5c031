"""A scenario's settings, under the name that the installed release of Molecule gives them."""

from __future__ import annotations

from typing import Any


def of(config: Any) -> Any:
    return config.config_data if hasattr(config, "config_data") else config.config
