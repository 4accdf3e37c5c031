---
# For the driver molecule-cordon, or a scenario's own create.yml, to import. See docs/molecule.md.
- name: Find the nodes
  hosts: localhost
  gather_facts: false
  tags: always
  tasks:
    - name: Add the scenario's nodes
      ansible.builtin.import_tasks: tasks/molecule_nodes.yml
      vars:
        cordon_molecule_step: create

- name: Create the instances
  hosts: cordon_molecule_nodes
  gather_facts: false
  tags: always
  tasks:
    - name: Start the instances
      cordon.linux.molecule_instances:
        step: create
        state_dir: "{{ cordon_state_dir | default(omit) }}"
      register: _molecule

    - name: Deploy policies, and images that are built from packages
      ansible.builtin.include_tasks: tasks/molecule_content.yml
      when: _molecule.needs_role
