"""What snapshots and health checks cost."""

import os
import time
from contextlib import closing

from tests.support.node import Node
from tests.support.stores import ModuleServer, Store, install_runsc, keeper_pid

from .timing import Contender, race, table

_CHANGES = {"one file": 1, "2,000 files": 2000}
_BYTES = 100_000_000
_SECONDS_A_ROUND = 10


def snapshots(store: Store, rounds: int) -> str:
    contenders = {}
    with closing(ModuleServer(store)) as modules:
        for image in ("busybox", "debian"):
            for kind, count in _CHANGES.items():
                name = store.start(image)
                fill = f"for each in $(seq {count}); do head -c {_BYTES // count} /dev/urandom >/data/$each; done"
                store.sh(name, f"mkdir /data; {fill}; sync")
                contenders.update(_there_and_back(store, modules, name, f"{kind}, on {image}", count))
        timings = race(contenders, rounds)
    return table("100 MB of changes, in seconds", timings)


def _there_and_back(store: Store, modules: ModuleServer, name: str, kind: str, count: int) -> dict[str, Contender]:
    snapshot = {"sandbox": name, "name": "timed"}

    def check() -> None:
        assert store.sh(name, "ls /data | wc -l") == str(count)
        modules.do("snapshot", **snapshot, state="absent")

    return {
        f"A snapshot of {kind}": Contender(
            lambda: modules.do("snapshot", **snapshot), lambda: store.sh(name, "touch /data/later")
        ),
        f"A restore of {kind}": Contender(lambda: modules.do("snapshot", **snapshot, state="restored"), check),
    }


def health(node: Node, store: Store, rounds: int) -> str:
    install_runsc(node)
    checked = {"healthcheck": {"test": "cat /etc/hostname", "interval": 1}, "state": "healthy"}
    kinds = {
        "With a shell in the image": checked,
        "Where the runtime starts each check": {**checked, "env": {"no.shell": "passes this on"}},
        "Under gVisor": {**checked, "runtime": "runsc"},
        "Under gVisor, with no check": {"runtime": "runsc"},
    }
    names = {kind: store.start(**options) for kind, options in kinds.items()}
    keepers = {kind: keeper_pid(node, store.info(name)["pid"]) for kind, name in names.items()}
    before, began = {kind: _cpu_seconds(node, pid) for kind, pid in keepers.items()}, time.monotonic()
    time.sleep(_SECONDS_A_ROUND * rounds)
    used = {kind: _cpu_seconds(node, pid) - before[kind] for kind, pid in keepers.items()}
    rows = [f"| {kind} | {seconds / (time.monotonic() - began):.1%} |" for kind, seconds in used.items()]
    assert {each["health"]["status"] for each in map(store.info, names.values()) if each["health"]} == {"healthy"}
    return "\n".join(["| A sandbox with a health check every second | Share of a core |", "|---|--:|", *rows])


def _cpu_seconds(node: Node, keeper: int) -> float:
    """Of the keeper and all its descendants, with those that have ended."""
    family, ticks = [keeper], 0
    for pid in family:
        try:
            ticks += sum(map(int, node.path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]))
            for children in node.path(f"/proc/{pid}/task").glob("*/children"):
                family += map(int, children.read_text().split())
        except OSError:
            continue
    return ticks / os.sysconf("SC_CLK_TCK")
