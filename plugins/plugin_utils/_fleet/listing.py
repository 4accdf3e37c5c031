"""What a node says of its sandboxes. A node is not trusted, so only known fields of known shapes get past here."""

from __future__ import annotations

from typing import Any

from ...module_utils._errors import CordonError
from .._documents import validate, vol
from .schema import name_of

MAX_SANDBOXES = 10_000
MAX_LABELS = 256

_PORT = {"address": str, "node_port": int, "protocol": str, "port": int}
# The command and the volumes are left out: they may hold secrets, and this goes into the inventory cache.
_SANDBOX = vol.Schema(
    {
        vol.Required("name"): name_of("sandbox"),
        vol.Required("status"): vol.Any("running", "stopped"),
        vol.Required("image"): name_of("image"),
        vol.Required("profile"): name_of("profile"),
        vol.Required("labels"): vol.All(vol.Length(max=MAX_LABELS), {str: str}),
        **dict.fromkeys(("image_id", "runtime", "hostname", "user", "network", "created", "started"), vol.Maybe(str)),
        "ports": [_PORT],
        "health": vol.Maybe({"status": vol.Any("starting", "healthy", "unhealthy", "stopped", "unknown")}),
    },
    extra=vol.REMOVE_EXTRA,
)


def checked(reported: Any) -> list[dict[str, Any]]:
    if not isinstance(reported, list) or len(reported) > MAX_SANDBOXES:
        raise CordonError(f"Its answer is not a list of up to {MAX_SANDBOXES} sandboxes.")
    return validate([_SANDBOX], reported, "Its list of sandboxes")
