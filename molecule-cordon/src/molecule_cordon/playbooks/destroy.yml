---
- name: Destroy the instances
  ansible.builtin.import_playbook: cordon.linux.molecule_destroy
