"""The private names of Ansible that the collection relies on. A release may drop any."""

import json
import multiprocessing
from types import SimpleNamespace

import pytest
from ansible import constants, release
from ansible.inventory.data import InventoryData
from ansible.inventory.manager import InventoryManager
from ansible.module_utils.basic import AnsibleModule
from ansible.module_utils.json_utils import _filter_non_json_lines
from ansible.parsing.dataloader import DataLoader
from ansible.playbook.play_context import PlayContext
from ansible.playbook.task import Task
from ansible.plugins.action import ActionBase
from ansible.plugins.inventory import BaseInventoryPlugin, Constructable
from ansible.plugins.loader import become_loader, connection_loader
from ansible.vars import manager
from hypothesis import example, given, settings
from hypothesis import strategies as st

from plugins.module_utils._errors import CordonError
from plugins.module_utils._module import ActionsModule
from plugins.plugin_utils import _internals
from plugins.plugin_utils._action import StoreAction
from plugins.plugin_utils._connection import results
from plugins.plugin_utils._fleet import adding, adding_quietly, hosts, route
from plugins.plugin_utils._fleet.nodes import Nodes


def local_connection():
    return connection_loader.get("local", PlayContext(), None)


def store_action():
    return StoreAction(Task(), local_connection(), PlayContext(), DataLoader(), None, None)


RELIED_ON = {
    " ".join([*_internals.ACTION, "_configure_module", "_requires_connection", "_supports_async"]): store_action,
    " ".join(_internals.CONNECTION): local_connection,
    " ".join(_internals.INVENTORY): lambda: type("Both", (BaseInventoryPlugin, Constructable), {}),
    " ".join(_internals.CONFIG): lambda: constants.config,
    "_load_name": lambda: become_loader.get("sudo"),
    "_load_params": lambda: AnsibleModule,
    "_uuid": Task,
}


@pytest.mark.parametrize("names", RELIED_ON)
def test_the_names_that_are_read_exist(names):
    holder = RELIED_ON[names]()
    assert [name for name in names.split() if not hasattr(holder, name)] == []


@pytest.mark.parametrize(
    ("holder", "reader", "name"),
    [(InventoryManager, "hosts", "_inventory"), (manager.VariableManager, "extra_vars", "_extra_vars")],
)
def test_a_name_that_is_set_takes_effect_or_is_named(monkeypatch, holder, reader, name):
    extra = {"ansible_connection": route.CONNECTION}
    monkeypatch.setattr(manager, "load_extra_vars", lambda loader: extra)
    inventory = InventoryData()
    inventory.add_host("node1")
    assert Nodes(inventory, DataLoader(), "x.cordon.yml").matching(["all"]) == ["node1"]

    monkeypatch.setattr(holder, reader, property(lambda self: extra))  # As if it had moved to another name.
    with pytest.raises(CordonError, match=f"no longer uses {holder.__name__}.{name}"):
        Nodes(inventory, DataLoader(), "x.cordon.yml")


def test_a_name_that_is_read_is_named_before_anything_runs(monkeypatch):
    monkeypatch.delattr(ActionBase, "_fixup_perms2")
    with pytest.raises(CordonError, match=r"no longer uses ActionBase\._fixup_perms2.* Upgrade"):
        store_action().run(None, {})
    monkeypatch.delattr(AnsibleModule, "_load_params")
    with pytest.raises(SystemExit, match=r"no longer uses AnsibleModule\._load_params.* Upgrade"):
        ActionsModule({})


@pytest.mark.parametrize(
    ("version", "workers_task", "lost"),
    [("2.19.0", None, "WorkerProcess._task"), ("2.30.0", Task(), "ActionBase.add_host")],
)
def test_add_host_fails_where_it_could_show_a_secret_or_add_nothing(monkeypatch, version, workers_task, lost):
    host = hosts.SandboxHost("box.node", [], {"ansible_password": "hunter2"})
    monkeypatch.setattr(adding, "describe", lambda *_: host)
    monkeypatch.setattr(release, "__version__", version)
    monkeypatch.setattr(multiprocessing.current_process(), "_task", workers_task, raising=False)
    started = {"sandbox": {"status": "running", "state_dir": "/store"}}
    variables = {"inventory_hostname": "node", "hostvars": {"node": {}}}
    result = adding_quietly.with_host(SimpleNamespace(_task=Task()), started, variables)
    assert (result["failed"], f"no longer uses {lost}" in result["msg"]) == (True, True)
    assert "hunter2" not in str(result)


RESULT = ['{"ansible_facts":', '{"cordon_via": 1}', "}"]


@settings(derandomize=True, database=None, deadline=None)  # Other releases run this file without conftest.py.
@given(st.lists(st.sampled_from([*RESULT, "".join(RESULT), "{}", "[", "Welcome", "\n", "\r", "\x1c", "\u2028", " "])))
@example(["Welcome\x1c ", RESULT[0], "\u2028", *RESULT[1:], "\nBye"])
def test_whatever_ansible_takes_for_a_result_is_read_the_same(parts):
    stdout = "".join(parts)
    try:
        expected = json.loads(_filter_non_json_lines(stdout, objects_only=True)[0])
    except ValueError:
        return
    assert results.result_in(stdout.encode()) == expected
