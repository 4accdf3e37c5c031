"""One play at a time through plain SSH, Mitogen and Cordon, each starting with no login and no warm Python."""

import statistics
import subprocess
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import yaml

from tests.support.controller import COLLECTIONS, Controller
from tests.support.node import USER, Node
from tests.support.stores import Store

from . import peers, slow_link
from .timing import Contender, Timing, race, table

SSH, MITOGEN, CORDON = "`ssh`, no sandbox", "Mitogen, no sandbox", "Cordon"
FOLDER = "/var/tmp/benchmark"
FLEET = 8


class Play(NamedTuple):
    keywords: dict
    proof: str  # A script that fails unless the play had its effect, and then undoes what it can.


def edits(groups: int, hosts: int = 1, owner: str = "") -> Play:
    """One task, and then six for each group."""
    folder = FOLDER + "/{{ inventory_hostname }}"
    tasks = [{"file": {"path": folder, "state": "directory"}}]
    for number in range(groups):
        path = f"{folder}/{number}/file"
        tasks += [
            {"file": {"path": f"{folder}/{number}", "state": "directory"}},
            {"copy": {"content": "old\n", "dest": path}},
            {"replace": {"path": path, "regexp": "old", "replace": "new"}},
            {"blockinfile": {"path": path, "block": "block"}},
            {"find": {"paths": f"{folder}/{number}"}},
            {"shell": f"echo end >>{path}"},
        ]
    files = f"$(find {FOLDER} -name file {owner and f'-user {owner}'})"
    proof = f"test $(cat /dev/null {files} | grep -cx -e new -e block -e end) = {3 * groups * hosts}; rm -r {FOLDER}"
    return Play({"gather_facts": False, "tasks": tasks}, proof)


def contender(controller: Controller, play: Play, check: Callable[[], object], hosts: int) -> Contender:
    inventory = {f"node{n}": {**controller.host_vars, "ansible_host": f"127.0.0.{n}"} for n in range(1, hosts + 1)}
    (controller.folder / "inventory.yml").write_text(yaml.safe_dump({"nodes": {"hosts": inventory}}))
    (controller.folder / "timed.yml").write_text(yaml.safe_dump([{"hosts": "nodes", **play.keywords}]))
    controller.env["ANSIBLE_CALLBACK_PLUGINS"] = None
    controller.env["ANSIBLE_COLLECTIONS_PATH"] = f"{COLLECTIONS}:{peers.collections()}"
    return Contender(
        lambda: controller.run("ansible-playbook", "timed.yml", f"--forks={FLEET}"),
        lambda: (check(), log_out(controller)),
    )


def log_out(controller: Controller) -> None:
    for socket in controller.folder.glob(".ansible/cp/*"):
        subprocess.run(["ssh", "-S", socket, "-O", "exit", "node"], capture_output=True)


def on_node(
    node: Node, play: Play, hosts: int = 1, user: str = USER, with_ssh: bool = True, **variables: object
) -> dict[str, Contender]:
    ways = {name: node.controller("ssh", user, **variables) for name in ((SSH, MITOGEN) if with_ssh else (MITOGEN,))}
    peers.use_mitogen(ways[MITOGEN])
    return {name: contender(way, play, lambda: node.sh(play.proof), hosts) for name, way in ways.items()}


def in_sandbox(store: Store, name: str, play: Play, hosts: int = 1, **variables: object) -> Contender:
    """In a fleet, each host has a sandbox of its own, called NAME and its number."""

    def check() -> None:
        for each in [f"{name}{n}" for n in range(1, hosts + 1)]:
            store.sh(each, play.proof)
            store.do("sandbox", name=each, state="restarted")

    sandbox = name + "{{ inventory_hostname[4:] }}"
    way = store.controller(ansible_connection="cordon.linux.sandbox", cordon_sandbox=sandbox, **variables)
    return contender(way, play, check, hosts)


def start(store: Store, name: str = "box", hosts: int = 1, **options: object) -> str:
    for number in range(1, hosts + 1):
        store.start("debian", f"{name}{number}", **options)
    return name


def report(heading: str, timings: dict[str, Timing]) -> str:
    ours = timings[CORDON].median
    against_ssh = f", and is {timings[SSH].median / ours:.2f} times as fast as `ssh`" if SSH in timings else ""
    ratios = f"Cordon takes {ours / timings[MITOGEN].median:.2f} of Mitogen's time{against_ssh}."
    return f"{table(f'{heading}, in seconds', timings)}\n\n{ratios}"


def size(play: Play) -> str:
    return f"{len(play.keywords['tasks'])} tasks"


def loopback(node: Node, store: Store, rounds: int, groups: int, with_ssh: bool) -> str:
    play = edits(groups)
    ways = {**on_node(node, play, with_ssh=with_ssh), CORDON: in_sandbox(store, start(store), play)}
    return report(f"{size(play)} on loopback", race(ways, rounds))


def far(node: Node, store: Store, rounds: int, groups: int, with_ssh: bool) -> str:
    play, way = edits(groups), {"ansible_port": slow_link.PORT}
    ways = {**on_node(node, play, with_ssh=with_ssh, **way), CORDON: in_sandbox(store, start(store), play, **way)}
    sent: dict[str, list[int]] = {name: [] for name in ways}
    with closing(slow_link.SlowLink(node)) as link:

        def counted(name: str) -> Contender:
            def check() -> None:
                ways[name].check()
                sent[name].append(link.bytes_sent() - sum(map(sum, sent.values())))

            return Contender(ways[name].run, check)

        timings = race({name: counted(name) for name in ways}, rounds)
    kib = {name: statistics.median(each) / 1024 for name, each in sent.items()}
    rows = "".join(f"| {name} | {each:,.0f} |\n" for name, each in kib.items())
    return (
        f"{report(f'{size(play)} at 40 ms', timings)}\n\n| Sent to the node | KiB |\n|---|--:|\n{rows}\n"
        f"Cordon sends {kib[CORDON] / kib[MITOGEN]:.2f} of Mitogen's bytes."
    )


def fleet(node: Node, store: Store, rounds: int, groups: int, with_ssh: bool) -> str:
    groups, way = max(1, groups // 3), {"ansible_port": slow_link.PORT}
    ways = on_node(node, edits(groups, FLEET), FLEET, with_ssh=with_ssh, **way)
    ways[CORDON] = in_sandbox(store, start(store, hosts=FLEET), edits(groups), FLEET, **way)
    with closing(slow_link.SlowLink(node)):
        return report(f"{FLEET} hosts at 40 ms, {size(edits(groups))}", race(ways, rounds))


def sudo(node: Node, store: Store, rounds: int, groups: int, with_ssh: bool) -> str:
    play, rule = edits(groups, owner="root"), f"{USER} ALL=(ALL) NOPASSWD: ALL"
    node.write("/etc/sudoers.d/benchmark", f"{rule}\n", mode=0o440)
    name = start(store)
    store.sh(f"{name}1", f"useradd --create-home {USER}; echo '{rule}' >/etc/sudoers.d/benchmark")
    ways = on_node(node, play, with_ssh=with_ssh, ansible_become=True)
    ways[CORDON] = in_sandbox(store, name, play, ansible_become=True, cordon_user=USER)
    return report(f"{size(play)} with sudo", race(ways, rounds))


def gvisor(node: Node, store: Store, rounds: int, groups: int) -> str:
    play, name = edits(groups), start(store, runtime="runsc")
    ways = {
        SSH: on_node(node, play)[SSH],
        "Cordon with gVisor, cold": in_sandbox(store, name, play, cordon_warm=False),
        "Cordon with gVisor": in_sandbox(store, name, play),
    }
    timings = race(ways, rounds)
    ssh, cold, warm = (each.median for each in timings.values())
    ratios = f"Warm is {cold / warm:.2f} times as fast as cold, and {ssh / warm:.2f} times as fast as `ssh`."
    return f"{table(f'{size(play)}, in seconds', timings)}\n\n{ratios}"


def role(node: Node, store: Store, rounds: int, _: int) -> str:
    proof = "rm /etc/machine-info /etc/update-motd.d/50-ansible /etc/ansible/facts.d/machine.fact"
    play = Play({"roles": ["debops.debops.machine"]}, proof)
    way = {"ansible_port": slow_link.PORT}
    ways = {**on_node(node, play, user="root", **way), CORDON: in_sandbox(store, start(store), play, **way)}
    with closing(slow_link.SlowLink(node)):
        race({name: ways[name] for name in (MITOGEN, CORDON)}, 1)  # Only a first run diverts Debian's own files.
        return report("The role debops.debops.machine at 40 ms", race(ways, rounds))
