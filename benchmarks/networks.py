"""What joining a network and an allowlist cost."""

from contextlib import closing

from tests.support import outside
from tests.support.members import serving
from tests.support.node import Node, wait_until
from tests.support.stores import ModuleServer, Store

from .timing import Contender, race, seconds, table

_STARTS = 10
_MEMBERS = 50
_LOOK_UPS = 2000
_MIB = 2048
_PORT = 9000
_SINK = f"""
import socket
server, buffer, zeros = socket.create_server(("", {_PORT})), bytearray(1 << 20), bytes(1 << 20)
while True:
    with server.accept()[0] as client:
        direction, mebibytes = client.recv(32, socket.MSG_WAITALL).split()
        for _ in range(int(mebibytes)):
            client.sendall(zeros) if direction == b"down" else client.recv_into(buffer, 0, socket.MSG_WAITALL)
"""
_TRANSFER = f"""
import socket, sys
host, direction, mebibytes = sys.argv[1:]
client, buffer = socket.create_connection((host, {_PORT})), bytearray(1 << 20)
client.sendall(f"{{direction}} {{mebibytes}}".ljust(32).encode())
for _ in range(int(mebibytes)):
    if direction == "down":
        assert client.recv_into(buffer, 0, socket.MSG_WAITALL) == len(buffer)
    else:
        client.sendall(buffer)
assert client.recv(1) == b""
"""


def networks(node: Node, store: Store, rounds: int) -> str:
    store.do("network", name="site")
    return "\n\n".join(
        [_starts(store, rounds), _throughput(node, store, rounds), _look_ups(store, rounds), _many_members(store)]
    )


def _starts(store: Store, rounds: int) -> str:
    store.start(name="other", networks=["site"])
    kinds = {
        "No network": {},
        "`networks`": {"networks": ["site"]},
        "`network: private`": {"network": "private"},
        "`network: private` and `outbound`": {"network": "private", "outbound": [outside.NAME]},
    }
    names = [f"timed{number}" for number in range(_STARTS)]
    with closing(ModuleServer(store)) as modules:

        def for_each(**options: object) -> None:
            for name in names:
                assert modules.do("sandbox", name=name, **options)["changed"]

        contenders = {
            kind: Contender(lambda given=given: for_each(image="busybox", **given), lambda: for_each(state="absent"))
            for kind, given in kinds.items()
        }
        timings = race(contenders, rounds)
    store.close()
    added = (timings["`networks`"].median - timings["No network"].median) * 1000 / _STARTS
    return f"{table('A first start, in milliseconds', timings, 1000 / _STARTS, 0)}\n\nJoining adds {added:.0f} ms."


def _throughput(node: Node, store: Store, rounds: int) -> str:
    outside.connect(node)
    node.sh('ip netns exec outside python3 -c "$1" >/dev/null 2>&1 &', _SINK)
    store.start("host", "sink", networks=["site"], command=["python3", "-c", _SINK])
    paths = {
        "no list": (store.start("host", network="private"), outside.NAME),
        "an allowlist": (store.start("host", network="private", outbound=[outside.NAME]), outside.NAME),
        "between members": (store.start("host", networks=["site"]), "sink"),
    }

    def transfer(name: str, host: str, direction: str, mebibytes: int, check: bool = True) -> bool:
        argv = [store.program, "exec", name, "--", "python3", "-c", _TRANSFER, host, direction, mebibytes]
        return node.run(argv, store.user, check=check).returncode == 0

    wait_until(lambda: all(transfer(*path, "down", 1, check=False) for path in paths.values()))
    contenders = {
        f"{direction.title()}load, {kind}": Contender(lambda how=(*path, direction): transfer(*how, _MIB))
        for direction in ("down", "up")
        for kind, path in paths.items()
    }
    timings = race(contenders, rounds)
    store.close()
    down, up = (
        timings[f"{each}, no list"].median / timings[f"{each}, an allowlist"].median for each in ("Download", "Upload")
    )
    heading = f"Moving {_MIB} MiB, in seconds"
    return (
        f"{table(heading, timings)}\n\nAn allowlist keeps {down:.0%} of a download's rate, and {up:.0%} of an upload's."
    )


def _look_ups(store: Store, rounds: int) -> str:
    """With the outside that _throughput has made."""
    sandboxes = {
        "no list": store.start("host", network="private"),
        "an allowlist": store.start("host", network="private", outbound=[outside.NAME]),
    }
    script = f"python3 -c 'import socket; [socket.gethostbyname(\"{outside.NAME}\") for _ in range({_LOOK_UPS})]'"
    timings = race(
        {kind: Contender(lambda name=name: store.sh(name, script)) for kind, name in sandboxes.items()}, rounds
    )
    store.close()
    return table("Looking up a name, in milliseconds", timings, 1000 / _LOOK_UPS, 2)


def _many_members(store: Store) -> str:
    names = [f"member{number}" for number in range(_MEMBERS)]
    with closing(ModuleServer(store)) as modules:

        def start(name: str) -> None:
            modules.do("sandbox", name=name, image="busybox", networks=["site"], command=serving(name))

        starts = [seconds(lambda name=name: start(name)) for name in names]
        for name in names:
            assert store.sh(name, f"for each in {' '.join(names)}; do wget -qO- $each; done").split() == names
        for name in names:
            modules.do("sandbox", name=name, state="absent")
    return (
        f"Each of {_MEMBERS} members of one network fetched a page from every one by name. The first started in"
        f" {starts[0] * 1000:.0f} ms and the last in {starts[-1] * 1000:.0f} ms."
    )
