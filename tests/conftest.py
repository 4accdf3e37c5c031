from contextlib import closing

import pytest
from hypothesis import settings

from tests.support.node import USER, Node, require_root
from tests.support.quick_node import QuickNode
from tests.support.stores import Store

pytest.register_assert_rewrite("tests.support.rehearsals")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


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
    node.sh('rm -r "$1"', own.state_dir)  # Hundreds of them would hold up the end of the run.
