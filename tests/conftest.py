from contextlib import ExitStack, closing

import pytest
from hypothesis import settings

from tests.support import scheduling, shortcuts
from tests.support.node import USER, Node, require_root
from tests.support.quick_node import QuickNode
from tests.support.stores import Store

pytest.register_assert_rewrite("tests.support.rehearsals")
pytest_plugins = ["tests.support.rehearsal_nodes"]
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


def pytest_configure(config):
    stack = ExitStack()
    config.add_cleanup(stack.close)
    stack.enter_context(shortcuts.taken())


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    made = yield
    if isinstance(made, list) and made:
        scheduling.mark_repeats(made)
    return made


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items.sort(key=scheduling.turn)


@pytest.fixture(scope="session")
def node():
    """A node that tests share. Use a state_dir or names of your own, and leave the node's settings alone."""
    require_root()
    with QuickNode() as shared:
        yield shared


@pytest.fixture
def own_node():
    """A node that the test may break."""
    require_root()
    with Node() as private:
        yield private


@pytest.fixture(scope="session", params=["root", USER])
def user(request):
    return request.param


@pytest.fixture
def store(node, user):
    with closing(Store(node, user)) as own:
        yield own
    node.sh('rm -r "$1"', own.state_dir)  # Hundreds of them would take gigabytes.
