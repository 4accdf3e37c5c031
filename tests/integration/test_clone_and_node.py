"""A clone neither holds on to its node's filesystems nor fills them."""

import json
import subprocess

import pytest

from tests.support import filesystems
from tests.support.filesystems import MIB
from tests.support.node import wait_until
from tests.support.real_node import RealNode
from tests.support.rehearsals import SWITCH, controller_for

STORE = "/var/lib/cordon"


@pytest.fixture(scope="module")
def node():
    with RealNode() as own:
        own.sh("rm /sbin/init")
        yield own


def rehearse(node, tasks, **variables):
    controller = controller_for(node, "root", ansible_python_interpreter="/usr/bin/python3", **variables)
    return controller.tasks(tasks, *SWITCH, check=False)


def in_clone(node, script):
    return node.run([f"{STORE}/bin/cordon", "exec", "rehearsal-node", "--", "sh", "-ec", script], check=False)


def reason_for_end(node):
    newest = max(node.path(f"{STORE}/sandboxes").iterdir(), key=lambda each: (each / "sandbox.json").stat().st_mtime)
    wait_until((newest / "exit.json").exists)
    return json.loads((newest / "exit.json").read_text())["abandoned"]


@pytest.mark.main_case(propagation="private", kind="ext4")
@pytest.mark.parametrize(("propagation", "kind"), [("private", "ext4"), ("shared", "ext4"), ("shared", "xfs")])
def test_a_clone_lets_go_of_what_the_node_unmounts(node, propagation, kind):
    node.sh(f"mount --make-{propagation} /; mkdir -p /view /memory; mount -t tmpfs memory /memory")
    with filesystems.mounted(node, "/data", kind=kind, size="320m") as image:
        node.sh("echo kept >/data/file; mount --bind /data /view")
        rehearse(node, [{"raw": "echo changed >/data/file"}])
        node.sh("umount /memory /view")
        assert in_clone(node, "cat /data/file").stdout == "changed\n"
        node.sh("umount /data")
        assert "the node unmounted /data" in reason_for_end(node)
        wait_until(lambda: not filesystems.loop_files(image))
        if kind == "ext4":
            assert "clean" in node.sh('dumpe2fs -h "$1" | grep state:', image)
        else:  # It fails on a log that is still dirty.
            subprocess.run(["xfs_repair", "-nf", node.path(image)], check=True, capture_output=True)
    again = rehearse(node, [{"raw": "true"}], cordon_rehearsal_continue=True)
    assert "the node unmounted /data" in again["raw"]["msg"]


def test_a_clone_takes_room_as_it_writes_and_ends_before_the_node_runs_out(node):
    with filesystems.mounted(node, STORE, size="200m"):
        limits = {"cordon_rehearsal_limits": {"disk": "1g"}}
        rehearse(node, [{"raw": "true"}], **limits)
        assert filesystems.free(node, STORE) > 150 * MIB
        in_clone(node, "for each in $(seq 40); do head -c 8M /dev/zero >>/fill; sleep 0.1; done")
        assert "holds the store is full" in reason_for_end(node)
        wait_until(lambda: filesystems.free(node, STORE) > 150 * MIB)

        rehearse(node, [{"raw": "true"}], **limits)
        filesystems.fill(node, STORE)
        assert "holds the store is full" in reason_for_end(node)
        filesystems.fill(node, STORE, left=2 * MIB)
        assert "too full" in rehearse(node, [{"ping": None}], **limits)["ping"]["msg"]
        assert "is full" in " ".join(rehearse(node, [{"ping": None}]).output.split())


def test_a_module_with_no_room_for_its_files_says_so(node):
    tasks = [{"raw": "cat /dev/zero >/fill; i=0; while echo x >/fill$i; do i=$((i+1)); done; true"}, {"ping": None}]
    assert "limits.disk" in rehearse(node, tasks, cordon_rehearsal_limits={"disk": "16m"})["ping"]["msg"]
