---
argument_specs:
  main:
    short_description: Take nodes from bare to running the sandboxes that the inventory declares
    version_added: 0.1.0
    author: The Cordon maintainers
    description:
      - Checks the declarations, prepares the node, deploys images and seccomp policies, makes networks, brings each
        sandbox to its state, and adds the running ones as hosts for later plays.
      - The sandboxes belong to the user that the play runs as. Only preparing the node becomes root.
      - The variables of the roles C(cordon.linux.host), C(cordon.linux.gvisor) and C(cordon.linux.images) apply. The
        images are those of C(images_list).
    options:
      sandboxes_list:
        description: The sandboxes, in order, each with the options of M(cordon.linux.sandbox) apart from C(state_dir).
        type: list
        elements: dict
        default: []
      sandboxes_defaults:
        description: Options for every sandbox. Its own replace them, but add to C(env), C(labels), C(limits) and C(tmpfs).
        type: dict
        default: {}
      sandboxes_policies:
        description: Seccomp policies, in order, each with the options of M(cordon.linux.seccomp_policy).
        type: list
        elements: dict
        default: []
      sandboxes_networks:
        description:
          - Networks, each with the options of M(cordon.linux.network) apart from C(state_dir).
          - One that a sandbox joins and that is not listed here is made with a free subnet.
        type: list
        elements: dict
        default: []
        version_added: 0.3.0
      sandboxes_set:
        description: The value of the label C(cordon.set), which marks the sandboxes that this declaration owns.
        type: str
        default: default
      sandboxes_remove_undeclared:
        description:
          - Whether to remove, with their files, the sandboxes of O(sandboxes_set) that O(sandboxes_list) no longer has.
          - Sandboxes that were made in any other way are never removed.
          - If two inventories provision the same user on the same node, give each an O(sandboxes_set) of its own, so
            that neither removes the other's sandboxes.
        type: bool
        default: false
      sandboxes_prepare_node:
        description:
          - Whether to run the role C(cordon.linux.host), for this user and the helpers that the sandboxes need, and then
            M(cordon.linux.preflight). Turn it off if you have no root on the node.
          - The role C(cordon.linux.gvisor) runs too if C(gvisor_version), C(gvisor_src) or C(gvisor_base_url) is set,
            or if a sandbox needs C(runsc) and the node has none.
        type: bool
        default: true
      sandboxes_add_hosts:
        description: Whether to add each running sandbox as the host C(SANDBOX.NODE), in the group C(sandboxes).
        type: bool
        default: true
      cordon_profiles:
        description: Profiles of your own. Each name maps to a C(base) profile and sandbox options.
        type: dict
      cordon_state_dir:
        description: See O(cordon.linux.sandbox#module:state_dir).
        type: str
    examples: |
      - name: Start the sandboxes
        hosts: nodes
        roles:
          - role: cordon.linux.sandboxes
            sandboxes_list:
              - {name: scratch, image: host}

      - name: Work in them
        hosts: sandboxes
        roles: [any_role]
