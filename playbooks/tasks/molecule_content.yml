---
- name: Deploy them
  ansible.builtin.include_role:
    name: cordon.linux.sandboxes
  vars:
    images_list: "{{ _molecule.images }}"
    sandboxes_list: []
    sandboxes_remove_undeclared: false
    sandboxes_prepare_node: false
    sandboxes_add_hosts: false

- name: Start the instances that waited for them
  cordon.linux.molecule_instances:
    step: create
    role_has_run: true
    state_dir: "{{ cordon_state_dir | default(omit) }}"
