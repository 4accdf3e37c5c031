"""How a sandbox is looked after. These settings are no part of its spec, so changing one restarts nothing."""

from __future__ import annotations

from ..._images import healthcheck
from ..._tuples import NamedTuple
from . import values

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Mapping

    from .options import Options

UPKEEP_OPTIONS: Options = {
    "labels": {"type": "dict"},
    "autostart": {"type": "bool"},
    "restart_policy": {"type": "str", "choices": ["never", "on_failure", "always"]},
    "healthcheck": healthcheck.OPTION,
}


class Upkeep(NamedTuple):
    labels: Mapping[str, str] = {}
    autostart: bool = False
    restart_policy: str = "never"
    healthcheck: Mapping[str, Any] = {}

    def amended(self, given: Mapping[str, Any]) -> Upkeep:
        """With each setting that a task's parameters, or a record, have."""
        upkeep = self._replace(**{name: given[name] for name in self._fields if given.get(name) is not None})
        labels = {str(name): values.text(f"The label {name}", value) for name, value in upkeep.labels.items()}
        return upkeep._replace(labels=labels, healthcheck=healthcheck.normalised(upkeep.healthcheck))
