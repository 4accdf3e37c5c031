"""The 40-task play, and a large copy, through each connection."""

import hashlib
import os
from pathlib import Path

import yaml

from tests.support import podman
from tests.support.controller import COLLECTIONS, Controller
from tests.support.node import USER, Node
from tests.support.stores import Store

from . import chart, peers
from .timing import Contender, race, table

FOLDER = "/var/tmp/benchmark"
LOCAL, SSH, MITOGEN, PODMAN = (
    "`local`, no sandbox",
    "`ssh`, no sandbox",
    "Mitogen over SSH, no sandbox",
    "containers.podman",
)
CORDON_LOCAL, CORDON_SSH = "Cordon, local", "Cordon, over SSH"
GVISOR_WARM, GVISOR_COLD = "Cordon with gVisor, local", "Cordon with gVisor, local, cold"


def forty_tasks() -> list[dict]:
    tasks = []
    for number in range(8):
        path = f"{FOLDER}/{number}/file"
        tasks += [
            {"file": {"path": f"{FOLDER}/{number}", "state": "directory"}},
            {"copy": {"content": f"round {number}\n", "dest": path}},
            {"lineinfile": {"path": path, "line": "edited"}},
            {"stat": {"path": path}},
            {"command": f"cat {path}"},
        ]
    return tasks


def contender(controller: Controller, tasks: list[dict], proof: str, expected: str) -> Contender:
    play = [{"hosts": "nodes", "gather_facts": False, "tasks": tasks}]
    (controller.folder / "timed.yml").write_text(yaml.safe_dump(play))
    controller.env["ANSIBLE_CALLBACK_PLUGINS"] = None

    def check() -> None:
        script = f"{proof}; rm -rf {FOLDER} {FOLDER}.bin"
        printed = controller.run("ansible", "nodes", "-m", "shell", "-a", script).stdout
        assert expected in printed, printed

    return Contender(lambda: controller.run("ansible-playbook", "timed.yml"), check)


def in_sandbox(store: Store, via: str, name: str, **variables: object) -> Controller:
    return store.controller(via, ansible_connection="cordon.linux.sandbox", cordon_sandbox=name, **variables)


def peer(node: Node, **variables: object) -> Controller:
    controller = node.controller("local", "root", **variables)
    controller.env["ANSIBLE_COLLECTIONS_PATH"] = f"{COLLECTIONS}:{peers.libraries()}"
    return controller


def connections(node: Node, store: Store) -> dict[str, Controller]:
    plain, gvisor = store.start("debian"), store.start("debian", runtime="runsc")
    node.run([*podman.RUN, "--detach", "--name=box", "debian", "sleep", "infinity"])
    mitogen = node.controller("ssh", USER)
    peers.use_mitogen(mitogen)
    return {
        PODMAN: peer(node, ansible_connection="containers.podman.podman", ansible_host="box"),
        "community.general.chroot": peer(
            node, ansible_connection="community.general.chroot", ansible_host=peers.set_up_chroot(node)
        ),
        LOCAL: node.controller("local", USER),
        SSH: node.controller("ssh", USER),
        MITOGEN: mitogen,
        "Cordon, local, cold": in_sandbox(store, "local", plain, cordon_warm=False),
        CORDON_LOCAL: in_sandbox(store, "local", plain),
        CORDON_SSH: in_sandbox(store, "ssh", store.start("debian")),
        GVISOR_COLD: in_sandbox(store, "local", gvisor, cordon_warm=False),
        GVISOR_WARM: in_sandbox(store, "local", gvisor),
    }


def play(node: Node, store: Store, rounds: int, chart_file: Path | None) -> str:
    expected = "".join(f"round {number}\nedited\n" for number in range(8)).strip()
    try:
        ways = connections(node, store)
        contenders = {
            name: contender(way, forty_tasks(), f"cat {FOLDER}/*/file", expected) for name, way in ways.items()
        }
        floor = [{"debug": {"msg": "floor"}}] * 40
        contenders["40 `debug` tasks: Ansible's own work"] = contender(
            node.controller("local", USER), floor, "true", ""
        )
        timings = race(contenders, rounds)
    finally:
        node.run(["podman", "rm", "--force", "--time=0", "box"], check=False)
    if chart_file:
        chart_file.write_text(chart.bars(timings))
    pairs = [(CORDON_LOCAL, LOCAL), (CORDON_LOCAL, PODMAN), (CORDON_SSH, SSH), (CORDON_SSH, MITOGEN)]
    pairs += [(GVISOR_WARM, GVISOR_COLD), (GVISOR_WARM, SSH)]
    ratios = [f"| {ours} | {other} | {timings[other].median / timings[ours].median:.2f} |" for ours, other in pairs]
    return "\n".join(
        [table("40 tasks, in seconds", timings), "", "| This | Against | Times faster |", "|---|---|--:|", *ratios]
    )


def large_copy(node: Node, store: Store, rounds: int) -> str:
    content = os.urandom(200 << 20)
    source = node.scratch / "large"
    source.write_bytes(content)
    tasks, digest = [{"copy": {"src": str(source), "dest": f"{FOLDER}.bin"}}], hashlib.sha1(content).hexdigest()
    ways = {SSH: node.controller("ssh", USER), CORDON_SSH: in_sandbox(store, "ssh", store.start("debian"))}
    timings = race({name: contender(way, tasks, f"sha1sum {FOLDER}.bin", digest) for name, way in ways.items()}, rounds)
    ratio = timings[CORDON_SSH].median / timings[SSH].median
    return f"{table('A 200 MiB `copy`, in seconds', timings)}\n\nCordon takes {ratio:.2f} times as long."
