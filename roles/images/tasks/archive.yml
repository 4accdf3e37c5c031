---
- name: Look for an earlier build
  ansible.builtin.stat:
    path: "{{ images_archive }}"
    get_checksum: false
    get_mime: false
    get_attributes: false
  register: images_earlier

- name: Build the archive
  when: not images_earlier.stat.exists
  block:
    - name: Look for mmdebstrap
      ansible.builtin.command: sh -c 'id -u; command -v mmdebstrap'
      register: images_mmdebstrap
      check_mode: false
      changed_when: false
      failed_when: false

    - name: Ask for mmdebstrap on the controller
      when: images_mmdebstrap.rc != 0 and images_build_on == 'controller'
      ansible.builtin.fail:
        msg: mmdebstrap is not installed on the controller. Install it, or set images_build_on to node.

    - name: Install mmdebstrap, being root already
      when: images_mmdebstrap.rc != 0 and images_mmdebstrap.stdout == '0'
      ansible.builtin.package: {name: mmdebstrap, update_cache: true}

    # These are variables, since the keyword `become` would lose to those of the inventory.
    - name: Install mmdebstrap, becoming root
      when: images_mmdebstrap.rc != 0 and images_mmdebstrap.stdout != '0'
      vars:
        ansible_become: true
        ansible_become_user: root
      ansible.builtin.package: {name: mmdebstrap, update_cache: true}

    # The archive gets its name only when it is whole. On the controller, the first host builds and the rest find it.
    # The argument spec lets one word stand for a list, but does not convert it.
    - name: Run mmdebstrap
      throttle: "{{ 1 if images_build_on == 'controller' else 0 }}"
      ansible.builtin.command:
        argv: >-
          {{ ['sh', '-ec', lookup('ansible.builtin.file', 'build.sh'), 'build.sh', images_archive]
             + ['--variant=' ~ images_recipe.variant | default('apt')]
             + [images_recipe.packages | default('python3')] | flatten | map('regex_replace', '^', '--include=') | list
             + [images_recipe.components | default([])] | flatten | map('regex_replace', '^', '--components=') | list
             + [images_recipe.extra_args | default([])] | flatten
             + ['--', images_recipe.suite | string, '-']
             + [images_recipe.mirrors | default([])] | flatten }}
        expand_argument_vars: false
        creates: "{{ images_archive }}"
