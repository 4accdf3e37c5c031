---
# ansible-playbook -i INVENTORY cordon.linux.rehearsal_report [-e cordon_report_format=markdown] [-e cordon_keep=true]
# docs/rehearsal.md lists the variables.
- name: Report on a rehearsal
  hosts: "{{ cordon_nodes | default('all') }}"
  gather_facts: false
  strategy: linear
  become: true
  become_user: root
  tasks:
    - name: Refuse a node that steers the report
      cordon.linux.refuse_facts:
        names:
          - cordon_report_file
          - cordon_report_private
          - cordon_fail_on_change
          - cordon_keep
          - cordon_rehearsal_show
          - cordon_rehearsal_hide
          - cordon_rehearsal_ignore
          - cordon_rehearsal_run

    - name: Compare each clone with its node  # noqa: ignore-errors (the report tells of every kind of failure)
      cordon.linux.rehearsal_changes:
        show_private: "{{ cordon_report_private | default(false) }}"
        show: "{{ cordon_rehearsal_show | default(omit) }}"
        hide: "{{ cordon_rehearsal_hide | default(omit) }}"
        ignore: "{{ cordon_rehearsal_ignore | default(omit) }}"
        run: "{{ cordon_rehearsal_run | default(omit) }}"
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
        fail_on_change: "{{ cordon_fail_on_change | default(false) }}"
        show: "{{ cordon_rehearsal_show | default(omit) }}"
        hide: "{{ cordon_rehearsal_hide | default(omit) }}"
        ignore: "{{ cordon_rehearsal_ignore | default(omit) }}"
        run: "{{ cordon_rehearsal_run | default(omit) }}"
      register: _cordon_summary
      run_once: true

    - name: Pass the verdict on, as to the next step of a workflow  # noqa: run-once[task] (the strategy is linear)
      ansible.builtin.set_stats:
        data:
          cordon_rehearsal: "{{ _cordon_summary.verdict }}"
        aggregate: false
      run_once: true

    - name: Remove the clones
      cordon.linux.rehearsal_changes:
        state: absent
        run: "{{ cordon_rehearsal_run | default(omit) }}"
        state_dir: "{{ cordon_state_dir | default(omit) }}"
      changed_when: false
      when:
        - not cordon_keep | default(false) | bool
        - _cordon_summary.nodes[inventory_hostname].status not in ['error', 'unreachable']

    - name: Fail where the report does
      ansible.builtin.fail:
        msg: The report says why.
      when: inventory_hostname in _cordon_summary.failing
