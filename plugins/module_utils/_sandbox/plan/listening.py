"""What the modes explain and learn add to a plan."""

from __future__ import annotations

from ..._policies import watching
from .layout import Layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._keeper import shapes


def listener(layout: Layout, mode: str, seccomp: shapes.Oci | None, guards_setuid: bool) -> shapes.Listener:
    filters = watching.filters(seccomp, learns=mode == "learn")
    layout.warnings += filters.warnings
    return {
        "learns": mode == "learn",
        "enforced": filters.enforced,
        "loaded": filters.loaded,
        "unwatched": filters.unwatched,
        "guards_setuid": guards_setuid,
    }
