"""The action plugin that is linked under the name of each module of an engine that sandboxes serve."""

from ansible_collections.cordon.linux.plugins.plugin_utils._molecule.engine.action import ActionModule

__all__ = ["ActionModule"]
