---
# For the driver molecule-cordon, or a scenario's own destroy.yml, to import. See docs/molecule.md.
- name: Recall the nodes
  hosts: localhost
  gather_facts: false
  tags: always
  tasks:
    - name: Add the nodes that have instances
      ansible.builtin.import_tasks: tasks/molecule_nodes.yml
      vars:
        cordon_molecule_step: destroy

- name: Destroy the instances
  hosts: "{{ groups.cordon_molecule_nodes | default('!all') }}"
  gather_facts: false
  tags: always
  tasks:
    - name: Remove the instances
      cordon.linux.molecule_instances:
        step: destroy
        state_dir: "{{ cordon_state_dir | default(omit) }}"
