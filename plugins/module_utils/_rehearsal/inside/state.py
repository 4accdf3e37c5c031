"""What has changed in the clone, apart from its files."""

from __future__ import annotations

import json
import os

from . import common, packages, services, stand_in, sysctls, units

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

    from .shapes import Baseline, Node, State

_FAILED = "failed "


def note_baseline() -> None:
    """This also tells the node that the clone is ready."""
    baseline: Baseline = {"services": _services(), "sysctls": sysctls.current()}
    common.write(common.BASELINE, json.dumps(baseline))


def describe(node: Node, nodes_packages: dict[str, str] | None) -> State:
    """Packages are looked at only if the node's are given."""
    baseline: Baseline = json.loads(common.read(common.BASELINE))
    installed = {} if nodes_packages is None else packages.versions()
    return {
        "services": [{"name": name, "change": change} for name, change in _service_changes(node, baseline["services"])],
        "sysctls": {key: value for key, value in sysctls.current().items() if baseline["sysctls"].get(key) != value},
        "modules": common.read(f"{common.NOTES}/modules").splitlines(),
        "packages": installed,
        "package_files": packages.files(
            [name for name in installed if (nodes_packages or {}).get(name) != installed[name]]
        ),
    }


def _services() -> dict[str, str]:
    if not services.has_systemd():
        return services.of_init_scripts()
    found = services.of_systemd("ActiveState,InvocationID", "*.service", "*.timer")
    return {name: _FAILED * (each["ActiveState"] == "failed") + each["InvocationID"] for name, each in found.items()}


def _service_changes(node: Node, baseline: dict[str, str]) -> Iterator[tuple[str, str]]:
    now = _services()
    for name in sorted({*baseline, *now}):
        if units.PLUMBING.fullmatch(name):
            continue
        earlier, latest = common.read(f"{stand_in.WOKEN}/{name}") or baseline.get(name), now.get(name)
        ran_on_node = name in node["units"] or name in node["start"]
        if latest is None or latest == f"{_FAILED}{earlier}":  # A stand-in may fail the service's ExecStop.
            if ran_on_node and not baseline[name].startswith(_FAILED):
                yield name, "stopped"
        elif latest.startswith(_FAILED):
            if latest != earlier and not name.startswith("systemd-"):
                yield name, "failed"
        elif not ran_on_node:
            if not name.startswith("systemd-") or name not in baseline:
                yield name, "started"
        elif latest != earlier:
            yield name, "restarted"
        elif os.path.exists(f"{stand_in.RELOADED}/{name}"):
            yield name, "reloaded"
