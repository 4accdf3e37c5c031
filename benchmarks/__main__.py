"""Runs the benchmarks on a throwaway node, and prints their results as Markdown."""

import argparse
from contextlib import closing
from pathlib import Path

from tests.support.node import USER, Node, require_root
from tests.support.stores import Store

from . import controller_costs, molecule, networks, node_costs, peers, plays, rehearsal, seccomp, shipping, versus


def _versus(measure):
    return lambda node, store, options: measure(node, store, options.rounds, options.groups)


def _race(measure):
    return lambda node, store, options: measure(node, store, options.rounds, options.groups, not options.without_ssh)


AGAINST_MITOGEN = ("loopback", "far", "fleet", "sudo")
PARTS = {
    "loopback": _race(versus.loopback),
    "far": _race(versus.far),
    "fleet": _race(versus.fleet),
    "sudo": _race(versus.sudo),
    "gvisor": _versus(versus.gvisor),
    "role": _versus(versus.role),
    "unchanged": _versus(controller_costs.unchanged),
    "memory": lambda _, store, options: controller_costs.memory(store, options.nodes),
    "play": lambda node, store, options: plays.play(node, store, options.rounds, options.chart),
    "copy": lambda node, store, options: plays.large_copy(node, store, options.rounds),
    "run": lambda node, _, options: node_costs.one_shot(node, options.rounds),
    "import": lambda node, _, options: node_costs.image_import(node, options.rounds),
    "networks": lambda node, store, options: networks.networks(node, store, options.rounds),
    "seccomp": lambda _, store, options: seccomp.modes(store, options.rounds),
    "rehearsal": lambda _, __, options: rehearsal.measure(options.rounds),
    "molecule": lambda node, _, options: molecule.measure(node, options.rounds),
    "snapshots": lambda _, store, options: shipping.snapshots(store, options.rounds),
    "health": lambda node, store, options: shipping.health(node, store, options.rounds),
    "idle": lambda node, store, _: node_costs.idle_memory(node, store),
    "many": lambda node, store, _: f"{node_costs.many(store)}\n{node_costs.many(Store(node, 'root'))}",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="benchmarks", description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS, help="a part to run (default: all)")
    parser.add_argument(
        "--mitogen", dest="without_ssh", action="store_true", help=f"run {', '.join(AGAINST_MITOGEN)} without plain ssh"
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--groups", type=int, default=6, help="how often a play repeats its group of tasks")
    parser.add_argument("--nodes", type=int, default=100, help="how many nodes the part `memory` connects to")
    parser.add_argument("--chart", type=Path, help="where to write the play's chart, as SVG")
    options = parser.parse_args()
    require_root()
    for part in options.only or (AGAINST_MITOGEN if options.without_ssh else PARTS):
        with Node() as node, closing(Store(node, USER)) as store:
            if part in ("play", "run"):
                peers.set_up_podman(node)
            print(PARTS[part](node, store, options), end="\n\n", flush=True)


main()
