---
# Any module's result may carry facts, and they outrank the inventory. So this comes before each image.
- name: Refuse settings that come from the node
  when: ansible_facts | select('in', ['images_list', 'images_build_on', 'images_build_dir']) | list | length > 0
  ansible.builtin.fail:
    msg: >-
      A fact sets one of this role's variables. With those, a node could read the controller's files or run programs
      there. Set them in the inventory or the play, or use set_fact without cacheable.

- name: Deploy or remove the image {{ images_item.name }}
  when: images_item.mmdebstrap is not defined or images_item.state | default('present') == 'absent'
  cordon.linux.image:
    name: "{{ images_item.name }}"
    state: "{{ images_item.state | default(omit) }}"
    src: "{{ images_item.src | default(omit) }}"
    remote_src: "{{ images_item.remote_src | default(omit) }}"
    checksum: "{{ images_item.checksum | default(omit) }}"
    reference: "{{ images_item.reference | default(omit) }}"
    username: "{{ images_item.username | default(omit) }}"
    password: "{{ images_item.password | default(omit) }}"
    validate_certs: "{{ images_item.validate_certs | default(omit) }}"
    ca_path: "{{ images_item.ca_path | default(omit) }}"
    from_sandbox: "{{ images_item.from_sandbox | default(omit) }}"
    dest: "{{ images_item.dest | default(omit) }}"
    max_size: "{{ images_item.max_size | default(omit) }}"
    max_entries: "{{ images_item.max_entries | default(omit) }}"
    state_dir: "{{ images_state_dir | default(omit) }}"

- name: Build from packages the image {{ images_item.name }}
  when: images_item.mmdebstrap is defined and images_item.state | default('present') == 'present'
  ansible.builtin.include_tasks: build.yml
  vars:
    images_recipe: "{{ images_item.mmdebstrap }}"
    images_archive: "{{ images_build_dir }}/{{ (images_recipe | to_json(sort_keys=true) | hash('sha256'))[:24] }}.tar.gz"
