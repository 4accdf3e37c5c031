"""limits.disk"""

from contextlib import closing
from pathlib import Path

import pytest

from tests.support.node import USER, wait_until
from tests.support.stores import Store, install_runsc

FILL = "dd if=/dev/zero of=/fill bs=1M count={}"


@pytest.fixture
def roots(node):
    with closing(Store(node, "root")) as store:
        yield store


def loop_devices(store):
    files = []
    for path in Path("/sys/block").glob("loop*/loop/backing_file"):
        try:
            files.append(path.read_text())
        except OSError:
            continue
    return [each for each in files if Path(store.state_dir).parent.name in each]


def test_the_limit_holds_and_the_files_outlast_every_change_to_it(roots):
    name = roots.start()
    roots.sh(name, "echo kept >/kept; chown 1000 /kept; rm /etc/group; " + FILL.format(40) + "; rm /fill")
    for limit, fits in (("16m", False), ("64m", True), ("32m", False), (None, True)):
        roots.do("sandbox", name=name, image="busybox", limits={"disk": limit})
        assert roots.sh(name, "cat /kept; stat -c %u /kept; ls /etc/group 2>&- || echo gone").split() == [
            "kept",
            "1000",
            "gone",
        ]
        done = roots.run(name, FILL.format(40) + "; status=$?; rm /fill; exit $status")
        assert (done.returncode == 0, "No space left" in done.stderr) == (fits, not fits)
        assert "/kept" in roots.info(name, changes=True)["changes"]["added"]
    wait_until(lambda: not loop_devices(roots))


def test_a_limit_below_what_is_there_is_refused_and_a_stopped_sandbox_can_be_saved(roots):
    name = roots.start(limits={"disk": "64m"})
    roots.sh(name, "head -c 20000000 /dev/urandom >/big")
    assert len(loop_devices(roots)) == 1
    message = roots.refused("sandbox", name=name, limits={"disk": "8m"})
    assert "Raise the limit" in message
    assert "as it was before" in message
    roots.do("sandbox", name=name, state="stopped")
    roots.do("image", name="saved", from_sandbox=name)
    assert roots.do("run", image="saved", command="stat -c %s /big")["stdout"] == "20000000"


@pytest.mark.parametrize("runtime", ["auto", "runsc"])
def test_any_users_one_shot_run_has_it(store, runtime):
    install_runsc(store.node)
    options = {"image": store.image("busybox"), "runtime": runtime, "limits": {"disk": "16m"}}
    store.do("run", command=FILL.format(8), **options)
    assert "No space left" in store.attempt("run", command=FILL.format(20), **options)["stderr"]
    if store.user == USER:
        assert "with become" in store.refused("sandbox", name="box", **options)
