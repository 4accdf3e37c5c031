"""The sandbox connection, under the name by which roles tell that they are in a Podman container."""

from ansible_collections.cordon.linux.plugins.connection.sandbox import DOCUMENTATION
from ansible_collections.cordon.linux.plugins.plugin_utils._molecule.connection import Connection

__all__ = ["DOCUMENTATION", "Connection"]
