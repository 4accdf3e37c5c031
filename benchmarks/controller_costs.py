"""What the controller pays: memory for each node, and time for the collection's tasks when they change nothing."""

from tests.support import artifacts
from tests.support.node import USER, Node
from tests.support.stores import Store

from . import versus
from .timing import race, table

# The controller's processes are those in the node's network but outside its other namespaces.
_KIB_OF_CONTROLLER = """
for process in /proc/[0-9]*; do
    if [ $process/ns/net -ef /proc/self/ns/net ] && [ $process/ns/pid -ef /proc/self/ns/pid ]; then
        grep ^Pss: $process/smaps_rollup
    fi
done 2>/dev/null | awk '{ sum += $2 } END { print sum }' >kib
"""


def memory(store: Store, nodes: int) -> str:
    name = store.start("debian")

    def mebibytes(hosts: int) -> float:
        controller = store.controller(ansible_connection="cordon.linux.sandbox", cordon_sandbox=name)
        (controller.folder / "measure.sh").write_text(_KIB_OF_CONTROLLER)
        tasks = [{"ping": None}, {"debug": {"msg": "{{ lookup('pipe', 'sh measure.sh') }}"}, "run_once": True}]
        way = versus.contender(controller, versus.Play({"gather_facts": False, "tasks": tasks}, ""), bool, hosts)
        way.run()
        way.check()
        return int((controller.folder / "kib").read_text()) / 1024

    one, many = mebibytes(1), mebibytes(nodes)
    return (
        f"With a session open to one node, the controller's processes have a PSS of {one:.0f} MiB, and with {nodes},"
        f" {many:.0f} MiB. That is {(many - one) / (nodes - 1):.1f} MiB for each further node."
    )


def unchanged(node: Node, store: Store, rounds: int, count: int) -> str:
    where = {"state_dir": store.state_dir}
    tasks = {
        "`ping`": {"ping": None},
        "`sandbox`": {"cordon.linux.sandbox": {"name": "box", "image": "host", **where}},
        "`image`": {"cordon.linux.image": {"name": "debian", "src": str(artifacts.debian_tarball()), **where}},
    }
    node.controller("ssh", USER).tasks(list(tasks.values()))

    def repeated(task: dict, times: int) -> versus.Contender:
        checked = {**task, "register": "result", "failed_when": "result.failed or result.changed"}
        play = versus.Play({"gather_facts": False, "tasks": [dict(checked) for _ in range(times)]}, "")
        return versus.contender(node.controller("ssh", USER), play, bool, 1)

    ways = {f"{times} of {name}": repeated(task, times) for name, task in tasks.items() for times in (1, count + 1)}
    timings = race(ways, rounds)
    medians = [each.median for each in timings.values()]
    ping, sandbox, image = ((many - one) / count for one, many in zip(medians[::2], medians[1::2], strict=True))
    return (
        f"{table('Tasks that change nothing, in seconds', timings)}\n\nEach further `ping` takes {ping * 1000:.0f} ms,"
        f" a `sandbox` {sandbox / ping:.2f} times that, and an `image` {image / ping:.2f} times."
    )
