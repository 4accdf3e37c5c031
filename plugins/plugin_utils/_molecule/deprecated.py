"""The form of molecule_instances that runs on the controller, and leaves the nodes to the sandboxes role."""

from __future__ import annotations

from typing import Any

from ...module_utils._errors import CordonError
from . import run_files, scenarios
from .nodes import Node, as_hosts, digest


def take(step: str, platforms: list[dict[str, Any]], node: Node | None) -> list[dict[str, Any]]:
    """Return the result `nodes`."""
    run = run_files.Run()
    if step == "create":
        name = run.begin()
        scenario = scenarios.Scenario(platforms, scenarios.setting("MOLECULE_SCENARIO_DIRECTORY"), has_driver=False)
        instances = scenarios.instances(scenario, name)
        run.publish(instances, as_containers=False)
        return _hosts([each.node for each in instances], instances, name)
    if step == "destroy":
        record = run.record()
        return _hosts(record["nodes"], [], run_files.prefix(record))
    if step == "forget":
        run.forget_all()
    elif node:
        run.remember(node)
    else:
        raise CordonError("step is remember, but there is no node.", "Give the node's connection variables.")
    return []


def _hosts(nodes: list[Node], instances: list[scenarios.Instance], run: str) -> list[dict[str, Any]]:
    """For each distinct node, the arguments of add_host that have the sandboxes role give it its instances."""
    by_key = {digest(each): each for each in nodes}
    found = []
    for host in as_hosts(nodes):
        node = by_key[host["cordon_molecule_node"]]
        there = [each for each in instances if each.node == node]
        images = {each.image.name: {**each.image.source, "name": each.image.name} for each in there if each.image}
        declared = {"sandboxes_list": [each.sandbox for each in there], "images_list": list(images.values())}
        found.append({**host, **declared, "sandboxes_set": run, "cordon_molecule_node": node})
    return found
