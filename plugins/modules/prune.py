from __future__ import annotations

DOCUMENTATION = r"""
module: prune
short_description: Free the space that no sandbox needs
version_added: 0.1.0
author: The Cordon maintainers
description:
  - Removes layers that no image or sandbox uses, earlier versions of the node program, and whatever an interrupted
    task left behind, with its cgroups and ID ranges.
  - Images, sandboxes and networks stay, unless you ask otherwise. Nothing in use is ever removed.
options:
  images:
    description: Also remove the images that no sandbox was made from.
    type: bool
    default: false
  sandboxes:
    description: Also remove stopped sandboxes, with their files.
    type: bool
    default: false
  networks:
    description: Also remove the networks that have no members.
    type: bool
    default: false
    version_added: 0.3.0
extends_documentation_fragment:
  - cordon.linux.store
  - cordon.linux.attributes
attributes:
  check_mode:
    support: partial
    details: It does not count the images and layers that only a sandbox to be removed still uses.
  diff_mode:
    support: full
  idempotent:
    support: full
"""

EXAMPLES = r"""
- name: Remove every image that is not in use
  cordon.linux.prune:
    images: true
"""

RETURN = r"""
sandboxes: {description: The sandboxes that were removed., returned: success, type: list, elements: str}
networks:
  description: The networks that were removed.
  returned: success
  type: list
  elements: str
  version_added: 0.3.0
images: {description: The images that were removed., returned: success, type: list, elements: str}
layers: {description: The layers that were removed., returned: success, type: list, elements: str}
leftovers: {description: Other removed paths within the store., returned: success, type: list, elements: str}
bytes_freed: {description: The space that all of these took., returned: success, type: int}
"""

from typing import Any

from ..module_utils._module import STORE_OPTIONS, ActionsModule, run_module
from ..module_utils._sandbox.lifecycle.prune import prune
from ..module_utils._store.store import Store
from ..module_utils._tasks.store import writable_store


def free_space(module: ActionsModule) -> dict[str, Any]:
    store = Store(module.params["state_dir"])
    store = writable_store(module) if store.exists else store
    params = module.params
    removed = prune(store, params["images"], params["sandboxes"], params["networks"], module.check_mode)
    gone = {kind: names for kind, names in removed.items() if names and kind != "bytes_freed"}
    return {"changed": bool(gone), **removed, **({"diff": {"before": gone, "after": {}}} if module._diff else {})}


def main() -> None:
    spec = {
        "images": {"type": "bool", "default": False},
        "sandboxes": {"type": "bool", "default": False},
        "networks": {"type": "bool", "default": False},
        **STORE_OPTIONS,
    }
    run_module(ActionsModule(spec, supports_check_mode=True), free_space)


if __name__ == "__main__":
    main()
