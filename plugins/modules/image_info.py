#!/usr/bin/python
# GNU General Public License v3.0 or later (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: image_info
short_description: List a node's sandbox images
version_added: 0.1.0
description:
  - Describes the images in the store of the user that the task runs as, and the built-in image V(host).
options:
  name:
    description: Only the image with this name. If there is none, the list is empty.
    type: str
extends_documentation_fragment:
  - cordon.linux.store
  - cordon.linux.attributes.read_only
  - cordon.linux.attributes
seealso:
  - module: cordon.linux.image
  - module: cordon.linux.prune
author: The Cordon maintainers
"""

EXAMPLES = r"""
- name: List the images
  cordon.linux.image_info:
  register: stored

- name: Show those that no sandbox uses
  ansible.builtin.debug:
    msg: "{{ stored.images | rejectattr('sandboxes') | map(attribute='name') }}"
"""

RETURN = r"""
images:
  description: The images, sorted by name.
  returned: always
  type: list
  elements: dict
  contains:
    name:
      description: The image's name.
      type: str
      sample: debian
    id:
      description: A digest of its layers and configuration, less its labels, ports and health check. It is not the ID
        that a container engine shows.
      type: str
    layers:
      description: The IDs of its layers, bottom first. Images that list the same ID share that layer on disk.
      type: list
      elements: str
    config:
      description: Its C(Env), C(User), C(WorkingDir), C(Entrypoint), C(Cmd), C(StopSignal), C(Labels), C(ExposedPorts)
        and C(Healthcheck), if it sets them.
      type: dict
      sample: {Cmd: [bash]}
    architecture:
      description: The architecture that it is for.
      type: str
      sample: amd64
    source:
      description: The path, URL or registry name that it came from, or C(sandbox:) and a name, or C(built-in).
      type: str
    flattened:
      description: Whether all its files belong to root, because a user without subordinate IDs deployed it.
      type: bool
    size:
      description: The bytes in the files of its layers, shared ones included.
      type: int
    sandboxes:
      description: The sandboxes made from an image of this name.
      type: list
      elements: str
"""

from typing import Any

from ansible.module_utils.basic import AnsibleModule

from ..module_utils._images import catalog, report
from ..module_utils._module import STORE_OPTIONS, run_module
from ..module_utils._store.store import Store


def list_images(module: AnsibleModule) -> dict[str, Any]:
    store, wanted = Store(module.params["state_dir"]), module.params["name"]
    records = [catalog.find(store, name) for name in (catalog.names(store) if wanted is None else [wanted])]
    return {"changed": False, "images": [report.summary(store, record) for record in records if record]}


def main() -> None:
    run_module(AnsibleModule({"name": {"type": "str"}, **STORE_OPTIONS}, supports_check_mode=True), list_images)


if __name__ == "__main__":
    main()
