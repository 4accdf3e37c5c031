"""Any module's result may carry facts, and they outrank the inventory. So a node can forge any variable."""

from __future__ import annotations

from typing import Any, Iterable, Mapping

from ..module_utils._errors import CordonError


def refuse_forged(names: Iterable[str], variables: Mapping[str, Any]) -> None:
    """Fail if a fact among a host's variables sets one of these."""
    facts = variables.get("ansible_facts") or {}
    forged = [name for name in names if name in facts]
    if forged:
        raise CordonError(
            f"A fact sets {', '.join(forged)}. A node can forge facts, and so could steer what the controller does.",
            "Set such variables in the inventory or the play, with -e, or with set_fact without cacheable. If you set"
            " no such fact, clear the fact cache and check the node.",
        )
