---
- name: Converge
  hosts: nodes
  gather_facts: false
  roles:
    - role: cordon.linux.sandboxes
      sandboxes_prepare_node: false  # The scenarios of the roles host and gvisor cover that.
      sandboxes_policies:
        - {name: no-links, deny: [symlink, symlinkat]}
      cordon_profiles:
        flat: {image: host, seccomp: no-links}
      sandboxes_list:
        - {name: flat, profile: flat}
        - {name: later, image: host, state: stopped}
