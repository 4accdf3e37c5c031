"""What sandboxes and images cost on the node."""

import copy
import statistics
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

from tests.support import artifacts, podman
from tests.support.node import RUN_MODULE, Node
from tests.support.stores import ModuleServer, Store, keeper_pid

from .timing import Contender, race, seconds, table

_RUNS = 20
_MANY = 200


def one_shot(node: Node, rounds: int) -> str:
    store = Store(node, "root")
    cordon = [store.program, "run", "--image", store.image("debian")]
    commands = {
        "`podman run --rm`, runc": [*podman.RUN, "--rm", "debian", "true"],
        "`cordon run`, runc": [*cordon, "--runtime", "runc", "true"],
        "`cordon run`, crun": [*cordon, "--runtime", "crun", "true"],
    }
    repeat = f'for _ in $(seq {_RUNS}); do "$@"; done'
    timings = race(
        {name: Contender(lambda argv=argv: node.sh(repeat, *argv)) for name, argv in commands.items()}, rounds
    )
    by_podman, on_runc, _ = (each.median for each in timings.values())
    heading = "Running `true`, in milliseconds"
    return f"{table(heading, timings, 1000 / _RUNS, 0)}\n\nOn runc, Cordon takes {on_runc / by_podman:.2f} of the time."


def image_import(node: Node, rounds: int) -> str:
    def compress(path: Path) -> None:
        with open(path, "wb") as output:
            subprocess.run(["gzip", "-c", artifacts.debian_tarball()], stdout=output, check=True)

    archive = artifacts.cached(f"{artifacts.debian_tarball().name}.gz", compress)
    store, target = Store(node, "root"), node.new_folder()
    store.image("busybox")

    def reset() -> None:
        node.sh('test -x "$1/usr/bin/python3.11"; rm -r "$1"; mkdir "$1"; sync', target)

    def forget() -> None:
        assert modules.do("image", name="debian", state="absent")["changed"]
        modules.do("prune")
        node.sh("sync")

    with closing(ModuleServer(store)) as modules:
        modules.do("image", name="debian", state="absent")
        contenders = {
            "`tar -xzf`": Contender(lambda: node.run(["tar", "-xzf", archive, "-C", target]), reset),
            "`image`": Contender(lambda: modules.do("image", name="debian", src=str(archive), remote_src=True), forget),
        }
        timings = race(contenders, rounds)
    ratio = timings["`image`"].median / timings["`tar -xzf`"].median
    return (
        f"{table('Unpacking Debian, in seconds', timings)}\n\nThe module takes {ratio:.2f} times as long."
        f" With ten times the files, its largest process holds {_peak_mib_at_ten_times(node, store):.0f} MiB."
    )


def _peak_mib_at_ten_times(node: Node, store: Store) -> float:
    archive = f"{node.new_folder()}/ten.tar.gz"
    with (
        tarfile.open(artifacts.debian_tarball()) as source,
        open(node.path(archive), "wb") as output,
        subprocess.Popen(["gzip", "-1"], stdin=subprocess.PIPE, stdout=output) as gzip,
        tarfile.open(fileobj=gzip.stdin, mode="w|") as target,
    ):
        for folder in range(10):
            for member in source.getmembers():
                moved = copy.copy(member)
                moved.name, moved.pax_headers = f"{folder}/{member.name}", {}
                moved.linkname = f"{folder}/{member.linkname}" if member.islnk() else member.linkname
                target.addfile(moved, source.extractfile(member) if member.isreg() else None)
    arguments = f'{{"name": "ten", "src": "{archive}", "remote_src": true, "state_dir": "{store.state_dir}"}}'
    done = node.run(["/usr/bin/time", "--format=%M", sys.executable, RUN_MODULE, "image"], input=arguments)
    return int(done.stderr.split()[-1]) / 1024


def idle_memory(node: Node, store: Store) -> str:
    def kibibytes(pid: int) -> int:
        lines = node.path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("Pss:"))

    keeper = keeper_pid(node, store.info(store.start("debian"))["pid"])
    family = [keeper, *map(int, node.sh('pgrep --parent "$1"', keeper).split())]
    return f"An idle sandbox has {len(family)} processes, with a PSS of {sum(map(kibibytes, family)) / 1024:.1f} MiB."


def many(store: Store) -> str:
    image = store.image("debian")
    with closing(ModuleServer(store)) as modules:
        starts = [seconds(lambda n=n: modules.do("sandbox", name=f"many{n}", image=image)) for n in range(_MANY)]
        listed = []
        listing = seconds(lambda: listed.extend(store.do("sandbox_info")["sandboxes"]))
        assert [each["status"] for each in listed] == ["running"] * _MANY
        for each in listed:
            modules.do("sandbox", name=each["name"], state="absent")
    first, last = statistics.median(starts[:20]), statistics.median(starts[-20:])
    owner = "root" if store.user == "root" else "an ordinary user"
    return (
        f"Of {_MANY} sandboxes of {owner}, the first 20 start in {first * 1000:.0f} ms each and the last 20 in"
        f" {last * 1000:.0f} ms ({last / first:.2f} times). Listing them all takes {listing:.2f} s."
    )
