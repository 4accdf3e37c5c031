"""Check mode, where an earlier task of the same play would have made what a task works on."""

import pytest

from tests.support.stores import Store

CASES = {
    "an export": ("image", {"name": "app", "dest": "/srv/app.tar"}, True),
    "an image that must be there": ("image", {"name": "app"}, False),
    "an exported file": ("image", {"name": "app", "src": "/srv/not-yet.tar", "remote_src": True}, True),
    "a saved sandbox": ("image", {"name": "app", "from_sandbox": "box"}, True),
    "a snapshot": ("snapshot", {"sandbox": "box", "name": "one"}, True),
    "a restore": ("snapshot", {"sandbox": "box", "name": "one", "state": "restored"}, True),
    "a stop": ("sandbox", {"name": "box", "state": "stopped"}, True),
    "a restart": ("sandbox", {"name": "box", "state": "restarted"}, True),
    "an amendment": ("sandbox", {"name": "box", "env": {"A": "b"}}, True),
}


@pytest.mark.parametrize("case", CASES)
def test_check_mode_assumes_an_earlier_task_and_the_real_run_does_not(node, case):
    module, options, changed = CASES[case]
    store = Store(node, "root")
    predicted = store.do(module, check_mode=True, **options)
    assert predicted["changed"] == changed
    assert "assumes that an earlier task makes it" in str(predicted["warnings"])
    assert not list(node.path(store.state_dir).iterdir())
    if "dest" in options:
        assert "exported to /srv/app.tar" in predicted["diff"]["prepared"]
        assert predicted["image"]["name"] == "app"
    assert store.refused(module, **options)
