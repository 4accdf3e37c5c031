---
# The nodes are hosts only while this playbook runs, so a scenario's `hosts: all` can never mean a node.
- name: Work out what each node is to run
  cordon.linux.molecule_instances:
    step: "{{ cordon_molecule_step }}"
    platforms: "{{ molecule_yml.platforms | default([]) }}"
  register: _molecule
  no_log: true  # The result holds the passwords and `env` of the platforms, which `molecule -v` would print.
  failed_when: false

- name: Say what is wrong with the scenario
  ansible.builtin.fail:
    msg: "{{ _molecule.msg }}"
  when: _molecule.nodes is not defined

- name: Add the nodes as hosts
  ansible.builtin.add_host:
    name: "{{ item.name }}"
    groups: cordon_molecule_nodes
  module_defaults:
    ansible.builtin.add_host: "{{ item }}"
  loop: "{{ _molecule.nodes }}"
  changed_when: false
  no_log: true
