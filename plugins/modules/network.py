from __future__ import annotations

DOCUMENTATION = r"""
module: network
short_description: Make or remove a network on which sandboxes reach each other
version_added: 0.3.0
author: The Cordon maintainers
description:
  - Sandboxes join a network with O(cordon.linux.sandbox#module:networks). They then reach each other on every port, by
    name, alias and address. Nothing else reaches them that way.
  - A network belongs to one store on one node. It needs no root, and changes none of the node's interfaces, routes or
    firewall rules.
options:
  name:
    description: Up to 128 letters, digits, dots, underscores and hyphens.
    type: str
    required: true
  subnet:
    description:
      - The members' IPv4 addresses, such as V(10.20.0.0/24).
      - If you leave it out, a network keeps the subnet that it has, and a new one gets a free /24 of C(10.213.0.0/16).
      - It can change only while the network has no members.
    type: str
  gateway:
    description:
      - The one address of O(subnet) that no member can have, because all send through it. Defaults to the first.
      - It too can change only while the network has no members.
    type: str
  state:
    description: A network can be removed only while it has no members, running or stopped.
    type: str
    choices: [present, absent]
    default: present
extends_documentation_fragment:
  - cordon.linux.store
  - cordon.linux.attributes
attributes:
  check_mode:
    support: full
  diff_mode:
    support: full
  idempotent:
    support: full
seealso:
  - module: cordon.linux.sandbox
"""

EXAMPLES = r"""
- name: Make a network
  cordon.linux.network:
    name: backend

- name: Start a sandbox that the other members know as db1 and as db
  cordon.linux.sandbox:
    name: db1
    image: debian
    networks:
      - {name: backend, aliases: [db]}
"""

RETURN = r"""
network:
  description: The network.
  returned: when O(state=present)
  type: dict
  contains:
    name: {description: Its name., type: str}
    subnet: {description: Its subnet., type: str, sample: 10.213.0.0/24}
    gateway: {description: The address through which members send., type: str, sample: 10.213.0.1}
    members: {description: "The address of each member, running or stopped, by its name.", type: dict}
"""

from typing import Any

from ..module_utils._module import STORE_OPTIONS, ActionsModule, run_module
from ..module_utils._networks import catalog
from ..module_utils._store.location import check_name
from ..module_utils._store.store import Store
from ..module_utils._tasks.store import writable_store


def manage(module: ActionsModule) -> dict[str, Any]:
    params = module.params
    name = check_name("network", params["name"])
    result: dict[str, Any] = {}
    if params["state"] == "absent":
        before, after = catalog.remove(Store(params["state_dir"]), name, module.check_mode), None
    else:
        store = writable_store(module)
        before, after = catalog.declare(store, name, params["subnet"], module.check_mode, params["gateway"])
        members = {sandbox: each["address"] for sandbox, each in after["members"].items()}
        result["network"] = {"name": name, **after, "members": members}
    if module._diff and before != after:
        sides = [
            {"state": "present", "subnet": each["subnet"], "gateway": each["gateway"]} if each else {"state": "absent"}
            for each in (before, after)
        ]
        result["diff"] = dict(zip(("before", "after"), sides))
    return {"changed": before != after, **result}


def main() -> None:
    spec = {
        "name": {"type": "str", "required": True},
        "subnet": {"type": "str"},
        "gateway": {"type": "str"},
        "state": {"type": "str", "choices": ["present", "absent"], "default": "present"},
        **STORE_OPTIONS,
    }
    run_module(ActionsModule(spec, supports_check_mode=True, required_by={"gateway": "subnet"}), manage)


if __name__ == "__main__":
    main()
