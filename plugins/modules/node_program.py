#!/usr/bin/python
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: node_program
short_description: Put the cordon and jbox commands on a node's PATH
version_added: 0.1.0
author: The Cordon maintainers
description:
  - Each store has its own C(bin/cordon) and C(bin/jbox), which only its owner can read. This installs a copy that
    every user can run, and that works on the store of whoever runs it.
  - The role C(cordon.linux.host) uses it. Run it again after upgrading the collection.
extends_documentation_fragment:
  - cordon.linux.attributes
attributes:
  check_mode:
    support: full
  diff_mode:
    support: none
  idempotent:
    support: full
options:
  prefix:
    description: The commands go in its C(bin), and the library in its C(lib/cordon).
    type: path
    default: /usr/local
  state:
    description: Whether the commands are installed. Stop the sandboxes that they started before you remove them.
    type: str
    choices: [present, absent]
    default: present
"""

EXAMPLES = r"""
- name: Let every user run cordon and jbox
  cordon.linux.node_program:
  become: true
"""

RETURN = r"""
commands:
  description: The path of each command.
  type: dict
  returned: success
  sample: {cordon: /usr/local/bin/cordon, jbox: /usr/local/bin/jbox}
"""

import base64
from typing import Any

from ..module_utils._host.shared_program import SharedProgram
from ..module_utils._module import ActionsModule, run_module


def manage(module: ActionsModule) -> dict[str, Any]:
    shared = SharedProgram(module.params["prefix"])
    if module.params["state"] == "absent":
        changed = shared.is_present()
        if changed and not module.check_mode:
            shared.remove()
    else:
        digest, archive = module.from_action["_program_digest"], module.from_action["_program_archive"]
        shared.refuse_strangers()
        changed = not shared.is_current(digest)
        if changed and not module.check_mode:
            if not archive:
                return {"program_needed": True}
            shared.install(digest, base64.b64decode(archive))
    return {"changed": changed, "commands": shared.links}


def main() -> None:
    options = {
        "prefix": {"type": "path", "default": "/usr/local"},
        "state": {"type": "str", "choices": ["present", "absent"], "default": "present"},
    }
    run_module(ActionsModule(options, supports_check_mode=True), manage)


if __name__ == "__main__":
    main()
