from __future__ import annotations

DOCUMENTATION = r"""
module: molecule_instances
short_description: Start or remove a Molecule scenario's sandboxes on one node (internal)
version_added: 0.1.0
author: The Cordon maintainers
description:
  - B(Internal.) It is there for the collection's own roles and playbooks, and yours should not need it.
  - It does the work of the playbooks C(cordon.linux.molecule_create) and C(cordon.linux.molecule_destroy), on the hosts
    from P(cordon.linux.molecule_nodes#lookup). The collection's C(docs/molecule.md) describes the platforms.
  - It keeps the run's name, its nodes, an inventory and the login commands in Molecule's ephemeral directory.
  - B(Deprecated.) On any other host it only keeps those files, and returns RV(nodes) for the role
    C(cordon.linux.sandboxes) to act on. Import the two playbooks instead.
requirements:
  - voluptuous, on the controller
extends_documentation_fragment:
  - cordon.linux.store
  - cordon.linux.attributes
attributes:
  check_mode:
    support: none
  diff_mode:
    support: none
  idempotent:
    support: full
options:
  step:
    description:
      - V(create) fetches the images that the node lacks, and starts its instances.
      - V(destroy) removes every sandbox and network of the run from the node.
      - In the deprecated form, V(create) writes the files and returns the nodes with what each is to run, V(remember)
        adds O(node) to the record, V(destroy) returns the recorded nodes with nothing to run, and V(forget) deletes the
        files.
    type: str
    required: true
    choices: [create, remember, destroy, forget]
  platforms:
    description: B(Deprecated.) The scenario's platforms, for O(step=create).
    type: list
    elements: dict
    default: []
  node:
    description: B(Deprecated.) A node's connection variables, for O(step=remember).
    type: dict
  role_has_run:
    description: The role C(cordon.linux.sandboxes) has deployed what an earlier call asked for with RV(needs_role).
    type: bool
    default: false
    version_added: 0.3.0
"""

EXAMPLES = r"""
- name: Start the instances
  cordon.linux.molecule_instances:
    step: create
"""

RETURN = r"""
needs_role:
  description: Nothing was started, because policies or images that are built from packages have to be deployed first.
  returned: when O(step=create)
  type: bool
images:
  description: The images that are built from packages, as items of C(images_list).
  returned: with RV(needs_role)
  type: list
  elements: dict
sandboxes:
  description: The name of each instance's sandbox.
  returned: when the instances have started
  type: dict
nodes:
  description: For each node, arguments for M(ansible.builtin.add_host), with the variables of the sandboxes role.
  returned: in the deprecated form
  type: list
  elements: dict
"""

from ..module_utils._module import STORE_OPTIONS, ActionsModule, run_from_program


def main() -> None:
    spec = {
        "step": {"type": "str", "required": True, "choices": ["create", "remember", "destroy", "forget"]},
        "platforms": {"type": "list", "elements": "dict", "default": []},  # The action plugin serves these two.
        "node": {"type": "dict"},
        "role_has_run": {"type": "bool", "default": False},
        **STORE_OPTIONS,
    }
    run_from_program(ActionsModule(spec, ["_run", "_order", "_ask_for_images"]), "molecule_instances")


if __name__ == "__main__":
    main()
