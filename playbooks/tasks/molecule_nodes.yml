---
# The nodes are hosts only while this playbook runs, so a scenario's `hosts: all` can never mean a node.
- name: Add the nodes as hosts
  ansible.builtin.add_host:
    name: "{{ item.name }}"
    groups: cordon_molecule_nodes
  module_defaults:
    ansible.builtin.add_host: "{{ item }}"
  loop: "{{ query('cordon.linux.molecule_nodes', cordon_molecule_step) }}"
  loop_control:
    label: "{{ item.name }}"
  changed_when: false
  no_log: "{{ item.cordon_molecule_has_secret | default(false) }}"
