---
# ansible-playbook -i INVENTORY cordon.linux.rehearsal_report [-e cordon_report_format=markdown] [-e cordon_keep=true]
# docs/rehearsal.md lists the variables.
#
# As JSON, the report has `changed`, and `nodes` with an entry for each node. An entry has its `status`, and the lists
# `files`, `packages`, `services`, `accounts`, `sysctls` and `not_rehearsed`. Each file has its `path`, a `change` that
# is added, changed or deleted, a `diff`, and its kind, mode and owner `before` and `after`. Folders and links count as
# files. Only the JSON lists the links that enable or disable a service.
- name: Report on a rehearsal
  hosts: "{{ cordon_nodes | default('all') }}"
  gather_facts: false
  strategy: linear
  become: true
  become_user: root
  tasks:
    - name: Refuse a node that steers the report
      cordon.linux.refuse_facts:
        names: [cordon_report_file, cordon_report_private, cordon_fail_on_change, cordon_keep]

    - name: Compare each clone with its node  # noqa: ignore-errors (the report tells of every kind of failure)
      cordon.linux.rehearsal_changes:
        show_private: "{{ cordon_report_private | default(false) }}"
        state_dir: "{{ cordon_state_dir | default(omit) }}"
      register: _cordon_compared
      ignore_unreachable: true
      ignore_errors: true

    - name: Report  # noqa: run-once[task] (the strategy is linear)
      cordon.linux.rehearsal_summary:
        results: "{{ dict(ansible_play_hosts | zip(ansible_play_hosts | map('extract', hostvars, '_cordon_compared'))) }}"
        format: "{{ cordon_report_format | default(omit) }}"
        dest: "{{ cordon_report_file | default(omit) }}"
        private: "{{ cordon_report_private | default(false) }}"
        keep: "{{ cordon_keep | default(false) }}"
      register: _cordon_summary
      run_once: true

    - name: Remove the clones
      cordon.linux.rehearsal_changes:
        state: absent
        state_dir: "{{ cordon_state_dir | default(omit) }}"
      changed_when: false
      when:
        - not cordon_keep | default(false) | bool
        - _cordon_summary.nodes[inventory_hostname].status in ['rehearsed', 'no clone']

    - name: Fail the nodes that could not be compared, or that were not to change
      ansible.builtin.fail:
        msg: The report says why.
      when: >-
        _cordon_node.status in ['error', 'unreachable']
        or (cordon_fail_on_change | default(false) | bool and (_cordon_node.changed or _cordon_node.status != 'rehearsed'))
      vars:
        _cordon_node: "{{ _cordon_summary.nodes[inventory_hostname] }}"
