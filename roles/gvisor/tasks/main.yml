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

- name: Refuse settings that come from the node
  cordon.linux.refuse_facts:
    names: [gvisor_src, gvisor_base_url, gvisor_checksum]

- name: Install or remove gVisor
  cordon.linux.gvisor:
    state: "{{ gvisor_state }}"
    version: "{{ omit if gvisor_src else gvisor_version | string }}"
    src: "{{ gvisor_src or omit }}"
    base_url: "{{ gvisor_base_url or omit }}"
    checksum: "{{ gvisor_checksum[ansible_facts.architecture] if gvisor_checksum is mapping else gvisor_checksum or omit }}"
    dest: "{{ gvisor_dest }}"
  register: gvisor_installed
