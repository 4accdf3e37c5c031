---
- name: Refuse a second source
  when: images_item.src is defined or images_item.from_sandbox is defined
  ansible.builtin.fail:
    msg: The image {{ images_item.name }} has mmdebstrap and also src or from_sandbox. Keep one of them.

# This comes first, while the node has had no chance to send facts since they were checked.
- name: Build on the controller
  when: images_build_on == 'controller'
  ansible.builtin.include_tasks:
    file: archive.yml
    apply:
      delegate_to: localhost
      vars:
        ansible_become: false  # The keyword would lose to a variable that the inventory sets for all.
        ansible_python_interpreter: "{{ ansible_playbook_python }}"

- name: Build on the node
  when: images_build_on == 'node'
  ansible.builtin.include_tasks: archive.yml

- name: Deploy the built image {{ images_item.name }}
  when: images_earlier.stat.exists or not ansible_check_mode
  cordon.linux.image:
    name: "{{ images_item.name }}"
    src: "{{ images_archive }}"
    remote_src: "{{ images_build_on == 'node' }}"
    username: "{{ images_item.username | default(omit) }}"
    password: "{{ images_item.password | default(omit) }}"
    validate_certs: "{{ images_item.validate_certs | default(omit) }}"
    ca_path: "{{ images_item.ca_path | default(omit) }}"
    config: "{{ images_item.config | default(omit) }}"
    push: "{{ images_item.push | default(omit) }}"
    push_from: "{{ images_item.push_from | default(omit) }}"
    dest: "{{ images_item.dest | default(omit) }}"
    max_size: "{{ images_item.max_size | default(omit) }}"
    max_entries: "{{ images_item.max_entries | default(omit) }}"
    state_dir: "{{ images_state_dir | default(omit) }}"
