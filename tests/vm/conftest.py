from types import SimpleNamespace

import pytest

from tests.support import artifacts
from tests.support.hosts import preflight
from tests.support.node import USER, require_root

from .disk import MACHINE
from .guest import Guest


def pytest_collection_modifyitems(items):
    """Emulation is slow, and the first test also pays for the boot and the roles."""
    if MACHINE != artifacts.NATIVE:
        items[:] = [item for item in items if item.path.name == "test_architecture.py"]
    for item in items:
        if "preparation" in item.fixturenames:
            item.add_marker(pytest.mark.timeout(2400))
    items.sort(key=lambda item: item.path.name == "test_other_boots.py")


@pytest.fixture(scope="session")
def preparation():
    """The bare guest taken through the roles, with what was seen on the way."""
    require_root()
    # The helpers that another architecture's few tests leave unused would take many minutes to install.
    helpers = ["dbus_proxy", "lxcfs", "skopeo", "mmdebstrap", "zstd", "rehearsal"] * (MACHINE == artifacts.NATIVE)
    roles = [
        {"role": "cordon.linux.gvisor", "gvisor_src": str(artifacts.runsc(MACHINE))},
        {
            "role": "cordon.linux.host",
            "host_users": [USER],
            "host_runtimes": ["runc", "crun"],
            "host_features": ["network", "outbound", *helpers],
        },
    ]
    playbook = [{"hosts": "nodes", "gather_facts": False, "roles": roles}]
    with Guest() as guest:
        bare = preflight(guest, USER, profiles=["default", "strict", "system"])
        first_run = guest.controller().playbook(playbook)
        yield SimpleNamespace(guest=guest, bare=bare, playbook=playbook, first_run=first_run)


@pytest.fixture(scope="session")
def guest(preparation):
    """A machine that is ready for root and alice, with every runtime and helper. Leave it so: all tests share it."""
    return preparation.guest
