"""The warm Python on each interpreter that it lists, and on one that it does not. `make test-versions` runs this."""

import subprocess
from contextlib import closing

import pytest

from plugins.module_utils._relay.warm import TESTED_PYTHONS
from tests.support import artifacts, warm_and_cold
from tests.support.stores import Store

PYTHON = "/opt/python/bin/python3"


def from_conda_forge(name, *packages):
    create = ["micromamba", "create", "--quiet", "--yes", "--override-channels", "--channel=conda-forge", *packages]
    return artifacts.cached(name, lambda path: subprocess.run([*create, f"--prefix={path}"], check=True))


@pytest.fixture
def store(node):
    with closing(Store(node, "root")) as own:
        yield own


def sandbox_with(store, prefix):
    name = warm_and_cold.start(store)
    with subprocess.Popen(["tar", "-c", "--exclude=*.a", "-C", prefix, "bin", "lib"], stdout=subprocess.PIPE) as tar:
        store.run(name, "mkdir /opt/python && tar -xC /opt/python", stdin=tar.stdout, check=True)
    return name


def suited_ansible(version):
    """scripts/test-versions chooses by this, since no one ansible-core runs on every Python."""
    return f"{version}-needs_newest" if int(version.partition(".")[2]) > 12 else version


@pytest.mark.parametrize("version", TESTED_PYTHONS, ids=suited_ansible)
def test_warm_is_like_cold(store, version):
    name = sandbox_with(store, from_conda_forge(f"python-{version}", f"python={version}"))
    warm_and_cold.compare_endings(store, name, PYTHON)
    warm_and_cold.compare_after_changes(store, name, PYTHON, seed=version)


@pytest.mark.parametrize("version", ["3.14"], ids=suited_ansible)
def test_a_free_threaded_python_runs_cold(store, version):
    name = sandbox_with(store, from_conda_forge(f"python-{version}t", f"python-freethreading={version}"))
    task = warm_and_cold.code("flags", "result = sys.abiflags")
    outcome = warm_and_cold.evaluate(store, name, [task], ansible_python_interpreter=PYTHON)["flags"]
    assert (outcome["result"], outcome["warm"]) == ("t", False)
