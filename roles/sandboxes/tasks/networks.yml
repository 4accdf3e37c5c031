---
- name: Make or remove networks
  cordon.linux.network:
    name: "{{ item.name }}"
    subnet: "{{ item.subnet | default(omit) }}"
    gateway: "{{ item.gateway | default(omit) }}"
    state: "{{ item.state }}"
    state_dir: "{{ cordon_state_dir | default(omit) }}"
  loop: "{{ _sandboxes_plan.networks | selectattr('state', 'eq', _sandboxes_content_state) | list }}"
  loop_control:
    label: "{{ item.name }}"
