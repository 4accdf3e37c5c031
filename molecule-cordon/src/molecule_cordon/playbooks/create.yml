---
- name: Create the instances
  ansible.builtin.import_playbook: cordon.linux.molecule_create
