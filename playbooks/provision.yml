---
# ansible-playbook cordon.linux.provision [--limit NODES] [--check] [--diff] [-e cordon_serial=25%]
# docs/provisioning.md is the guide, and `ansible-doc -t role cordon.linux.sandboxes` lists the variables.
- name: Take the nodes from bare to running their sandboxes
  hosts: "{{ [cordon_nodes | default('all')] | flatten + (['!sandboxes'] if _provision_has_sandboxes | bool else []) }}"
  vars:
    # Sandboxes would take up places in the batches of `serial`. Only theirs are also in a group for a profile,
    # which tells them from nodes in a group that happens to have the same name.
    _provision_has_sandboxes: >-
      {{ 'sandboxes' in groups and groups.sandboxes
         | difference(groups | select('match', 'profile_') | map('extract', groups) | flatten) | length == 0 }}
  serial: "{{ cordon_serial | default(0) }}"
  gather_facts: false
  tasks:
    - name: Provision each node that declares sandboxes
      ansible.builtin.include_role:
        name: cordon.linux.sandboxes
      # Before ansible-core 2.19, `is defined` is also false if the list refers to an undefined variable.
      when: query('ansible.builtin.varnames', '^sandboxes_list$') | length > 0 and cordon_node is not defined
