"""Sandboxes that a released version started go on as they are under this one."""

import json
import shlex
from contextlib import closing

import pytest

from plugins.plugin_utils._policies.definition import from_document
from tests.support.node import Node
from tests.support.releases import RELEASES, Release
from tests.support.stores import Store, install_runsc

SANDBOXES = {
    "default": {"image": "host", "env": {"A": "b"}, "labels": {"age": "old"}, "seccomp": "no-trace"},
    "strict": {"image": "host", "profile": "strict"},
    "system": {"image": "host", "profile": "system"},
    "app": {"image": "host", "profile": "app"},
}
ROUTED = {"image": "host", "network": "private", "networks": ["site"], "outbound": ["example.test:443"]}
UNIT_TEXT = """
import sys
from plugins.module_utils._store.store import Store
try:
    from plugins.module_utils._sandbox.lifecycle import autostart
    from plugins.module_utils._sandbox.lifecycle.stored import StoredSandbox as Sandbox
except ImportError:  # 0.2.0
    from plugins.module_utils._sandbox import autostart
    from plugins.module_utils._sandbox.state import Sandbox
print(autostart.unit_text(Sandbox(Store(sys.argv[1]), "default")))
"""


@pytest.fixture(scope="module")
def node():
    with Node() as own:
        install_runsc(own)
        yield own


@pytest.mark.parametrize("version", RELEASES)
def test_an_upgrade_changes_and_restarts_nothing(node, user, version):
    with closing(Store(node, user)) as store:
        release = Release(store, version)
        policy = json.dumps(from_document({"deny": ["ptrace"]}, "policy")[0])
        release.do("seccomp_policy", name="no-trace", _definition=policy)
        wanted = {name: each for name, each in SANDBOXES.items() if name != "system" or user == "root"}
        pids = {name: release.do("sandbox", name=name, **each)["sandbox"]["pid"] for name, each in wanted.items()}
        unit = release.python(UNIT_TEXT)
        if version != "0.2.0":
            release.do("network", name="site")
            wanted["routed"] = ROUTED
            pids["routed"] = release.do("sandbox", name="routed", **ROUTED)["sandbox"]["pid"]

        common = {"state_dir": store.state_dir}
        tasks = [{"cordon.linux.seccomp_policy": {"name": "no-trace", "deny": ["ptrace"], **common}}]
        for name, options in wanted.items():
            inside = {"ansible_connection": "cordon.linux.sandbox", "cordon_sandbox": name}
            tasks.append({"cordon.linux.sandbox": {"name": name, **options, **common}})
            tasks.append({"name": name, "command": "hostname", "changed_when": False, "vars": inside})
        run = store.controller("local").tasks(tasks, "--diff")
        assert run.changed == []
        assert [run[name]["stdout"] for name in wanted] == list(wanted)
        assert {name: store.info(name)["pid"] for name in wanted} == pids

        assert store.do("sandbox", name="default", labels={"age": "new"})["actions"] == ["updated"]
        for verb, status in (("ExecStop", "stopped"), ("ExecStart", "running")):
            node.run(shlex.split(unit.partition(f"\n{verb}=")[2].partition("\n")[0]), user)
            assert store.info("default")["status"] == status
        assert store.sh("default", "echo $A") == "b"


def test_a_corrected_default_waits_for_the_next_start(store):
    name = store.start("host")
    path = store.node.path(f"{store.state_dir}/sandboxes/{name}/sandbox.json")
    record = json.loads(path.read_text())
    record["spec"]["capabilities"].remove("CAP_KILL")
    record["seccomp"]["syscalls"].pop()
    path.write_text(json.dumps(record))
    assert store.do("sandbox", name=name, image="host", labels={"a": "b"})["actions"] == ["updated"]
    assert "CAP_KILL" not in store.info(name)["capabilities"]
    for verb in ("stop", "start"):
        store.node.run([store.program, verb, name], store.user)
    assert "CAP_KILL" in store.info(name)["capabilities"]


def test_the_watchers_of_earlier_releases_find_their_successor():
    from plugins.module_utils._sandbox import restart

    assert restart.main.__code__.co_varnames[:3] == ("state_dir", "name", "keeper")
