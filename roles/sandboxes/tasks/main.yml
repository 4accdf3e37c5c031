---
- name: Check the declarations
  cordon.linux.sandboxes_plan:
    sandboxes: "{{ sandboxes_list }}"
    defaults: "{{ sandboxes_defaults }}"
    images: "{{ images_list | default([]) }}"
    policies: "{{ sandboxes_policies }}"
    networks: "{{ sandboxes_networks }}"
    profiles: "{{ cordon_profiles | default({}) }}"
  register: _sandboxes_plan

- name: Prepare the node
  ansible.builtin.include_tasks: node.yml
  when: sandboxes_prepare_node | bool

- name: Tell the images to deploy from those to remove
  ansible.builtin.set_fact:
    _sandboxes_images:
      present: "{{ images_list | default([]) | reject('in', _sandboxes_absent) | list }}"
      absent: "{{ _sandboxes_absent }}"
  vars:
    _sandboxes_absent: "{{ images_list | default([]) | selectattr('state', 'defined') | selectattr('state', 'eq', 'absent') | list }}"
  no_log: true

# An image or a policy can be removed only once no sandbox uses it, so those to remove come last.
- name: Deploy images and policies
  ansible.builtin.import_tasks: content.yml
  vars:
    _sandboxes_content_state: present

- name: Remove sandboxes
  ansible.builtin.import_tasks: remove.yml

# After the removals, since a network can change only while it has no members.
- name: Make networks
  ansible.builtin.import_tasks: networks.yml
  vars:
    _sandboxes_content_state: present

# The loop is over the plan, which has no secrets, because Ansible prints each item.
- name: Bring each sandbox to its state
  cordon.linux.sandbox:
    name: "{{ item.name }}"
    labels: "{{ _sandboxes_arguments.labels | combine({'cordon.set': sandboxes_set}) }}"
    state_dir: "{{ cordon_state_dir | default(omit) }}"
  module_defaults:
    cordon.linux.sandbox: "{{ _sandboxes_arguments }}"
  vars:
    _sandboxes_arguments: "{{ sandboxes_list[item.position] | cordon.linux.sandbox_arguments(sandboxes_defaults) }}"
  loop: "{{ _sandboxes_plan.sandboxes | rejectattr('state', 'eq', 'absent') | list }}"
  loop_control:
    label: "{{ item.name }}"
  register: _sandboxes_applied

# In check mode, the sandboxes that would have let go of them still hold them.
- name: Remove what is declared absent
  vars:
    _sandboxes_content_state: absent
  when: >-
    not ansible_check_mode
    or not (_sandboxes_undeclared is changed or _sandboxes_removed is changed or _sandboxes_applied is changed)
  block:
    - name: Remove images and policies
      ansible.builtin.import_tasks: content.yml

    - name: Remove networks
      ansible.builtin.import_tasks: networks.yml

- name: Add the sandboxes as hosts
  cordon.linux.add_sandbox_host:
    sandbox: "{{ item }}"
  loop: "{{ _sandboxes_applied.results | map(attribute='sandbox') | selectattr('status', 'eq', 'running') | list }}"
  when: sandboxes_add_hosts | bool
  changed_when: false
  no_log: true
