"""Declares a connection's options: its own, and those of the installed ssh plugin."""

from __future__ import annotations

from typing import Any

import yaml
from ansible import constants
from ansible.plugins.loader import connection_loader

from .. import _internals
from .._bytecode import once_a_run


def ssh_option_definitions() -> dict[str, Any]:
    """Those of the installed ssh plugin, since a copy would go stale with each release of Ansible."""
    plugin = connection_loader.get("ssh", class_only=True)
    return constants.config.get_configuration_definitions("connection", plugin._load_name)


def declare_own(load_name: str, documentation: str) -> None:
    """Optional. It spares each worker Ansible's reading of the documentation, which must name no fragment."""
    _internals.require_names(constants.config, "ConfigManager", _internals.CONFIG)
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    options = once_a_run(f"{load_name}.options", lambda: yaml.load(documentation, loader)["options"])
    constants.config.initialize_plugin_configuration_definitions("connection", load_name, options)


def declare_ssh(load_name: str) -> None:
    """Core hands a connection only the variables that its options declare."""
    options = {**ssh_option_definitions(), **constants.config.get_configuration_definitions("connection", load_name)}
    constants.config.initialize_plugin_configuration_definitions("connection", load_name, options)
