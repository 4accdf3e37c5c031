"""The private names of Ansible that the inventory and the image and gVisor actions rely on. A release may drop any."""

import pytest
from ansible.inventory.data import InventoryData
from ansible.inventory.manager import InventoryManager
from ansible.parsing.dataloader import DataLoader
from ansible.playbook.play_context import PlayContext
from ansible.playbook.task import Task
from ansible.plugins.action import ActionBase
from ansible.plugins.inventory import BaseInventoryPlugin, Constructable
from ansible.plugins.loader import become_loader, connection_loader
from ansible.vars import manager

from plugins.module_utils._errors import CordonError
from plugins.plugin_utils._fleet import route
from plugins.plugin_utils._fleet.nodes import Nodes

RELIED_ON = {
    "_execute_module _find_needle _fixup_perms2 _make_tmp_path _requires_connection _transfer_file": lambda: ActionBase,
    "_populate_host_vars _read_config_data": lambda: BaseInventoryPlugin,
    "_add_host_to_composed_groups _add_host_to_keyed_groups _set_composite_vars": lambda: Constructable,
    "_load_name": lambda: become_loader.get("sudo"),
    "_shell": lambda: connection_loader.get("local", PlayContext(), None),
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
