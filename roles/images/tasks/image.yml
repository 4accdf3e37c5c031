---
# This comes before each image, since the node may have sent facts with the last one's result.
- name: Refuse settings that come from the node
  cordon.linux.refuse_facts:
    names: [images_list, images_build_on, images_build_dir]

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
    config: "{{ images_item.config | default(omit) }}"
    push: "{{ images_item.push | default(omit) }}"
    push_from: "{{ images_item.push_from | default(omit) }}"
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
