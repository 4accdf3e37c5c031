---
- name: Choose the checksum by architecture
  when: gvisor_checksum is mapping
  block:
    - name: Gather the node's architecture
      ansible.builtin.setup:
        gather_subset: ["!all", "!min", platform]

    - name: Require a checksum for it
      ansible.builtin.assert:
        that: gvisor_checksum[ansible_facts.architecture] | default('', true) | length > 0
        fail_msg: gvisor_checksum has no entry for {{ ansible_facts.architecture }}.
        quiet: true

# Any module's result may carry facts, and they outrank the inventory.
- name: Refuse settings that come from the node
  when: ansible_facts | select('in', ['gvisor_src', 'gvisor_base_url', 'gvisor_checksum']) | list | length > 0
  ansible.builtin.fail:
    msg: >-
      A fact sets one of this role's variables. With those, a node could read the controller's files or choose what is
      installed. Set them in the inventory or the play, or use set_fact without cacheable.

- name: Install or remove gVisor
  cordon.linux.gvisor:
    state: "{{ gvisor_state }}"
    version: "{{ omit if gvisor_src else gvisor_version | string }}"
    src: "{{ gvisor_src or omit }}"
    base_url: "{{ gvisor_base_url or omit }}"
    checksum: "{{ gvisor_checksum[ansible_facts.architecture] if gvisor_checksum is mapping else gvisor_checksum or omit }}"
    dest: "{{ gvisor_dest }}"
  register: gvisor_installed
