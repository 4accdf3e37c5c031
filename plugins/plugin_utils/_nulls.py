"""YAML reads a list whose entries are all commented out as null. That means "not set", which can be the opposite."""

from __future__ import annotations

from ansible.utils.display import Display

_WHEN_NOT_SET = {
    "outbound": "it refuses no destination. To allow none",
    "capabilities": "it drops none of the profile's. To keep none",
}


def warn_if_loosening(option: str) -> None:
    """For an option that was written with no value."""
    if option in _WHEN_NOT_SET:
        Display().warning(
            f"`{option}:` has no value, which counts as not set, so {_WHEN_NOT_SET[option]}, write `{option}: []`."
            " If you mean it to be unset, leave it out or use omit."
        )
