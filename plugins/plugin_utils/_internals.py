"""Ansible has no public way to do some of what the collection does, and any release may drop a private name."""

from __future__ import annotations

from ansible import release

from ..module_utils._errors import CordonError

# What each of Ansible's classes must have. Action plugins everywhere use these, but Ansible promises none of them.
ACTION = (
    *("_connection", "_loader", "_play_context", "_shared_loader_obj", "_task", "_templar"),
    *("_execute_module", "_low_level_execute_command", "_find_needle"),
    *("_fixup_perms2", "_make_tmp_path", "_remove_tmp_path", "_transfer_file"),
)
CONNECTION = ("_load_name", "_play_context", "_shell")
CONFIG = ("get_configuration_definitions", "get_plugin_vars", "initialize_plugin_configuration_definitions")
INVENTORY = (
    *("_populate_host_vars", "_read_config_data"),
    *("_add_host_to_composed_groups", "_add_host_to_keyed_groups", "_set_composite_vars"),
)


def require(holds: bool, private_name: str) -> None:
    """Setting a name that Ansible has dropped would do nothing in silence, and reading one gives no remedy."""
    if not holds:
        raise CordonError(
            f"ansible-core {release.__version__} no longer uses {private_name}, which cordon.linux depends on.",
            "Upgrade cordon.linux, or use an earlier ansible-core.",
        )


def require_names(holder: object, class_name: str, names: tuple[str, ...]) -> None:
    for name in names:
        require(hasattr(holder, name), f"{class_name}.{name}")


def is_before(major: int, minor: int) -> bool:
    """Whether this ansible-core is older than that release."""
    return tuple(map(int, release.__version__.split(".")[:2])) < (major, minor)
