---
# ansible-playbook cordon.linux.check [--limit NODES] [-e cordon_check_profiles=default,strict] [-e cordon_report_format=json]
#
# Variable               Default   Meaning
# cordon_nodes           all       The hosts to check. Unlike the others, this one works only with -e
# cordon_check_profiles  default   The profiles that you will use
# cordon_check_user                Another user to check, together with --become
# cordon_check_require             Checks that must pass whatever the profile, such as cgroups,network
# cordon_report_format   text      text or json
# cordon_report_file               A file on the controller to write the report to, instead of printing it
#
# cordon_state_dir, cordon_runsc_path and cordon_runsc_checksum set those options of the module preflight.
- name: Check which nodes can run sandboxes
  hosts: "{{ cordon_nodes | default('all') }}"
  gather_facts: false
  strategy: linear
  tasks:
    - name: Try what sandboxes need  # noqa: ignore-errors (the report tells of every kind of failure)
      cordon.linux.preflight:
        profiles: "{{ cordon_check_profiles | default(omit) }}"
        user: "{{ cordon_check_user | default(omit) }}"
        require: "{{ cordon_check_require | default(omit) }}"
        state_dir: "{{ cordon_state_dir | default(omit) }}"
        runsc_path: "{{ cordon_runsc_path | default(omit) }}"
        runsc_checksum: "{{ cordon_runsc_checksum | default(omit) }}"
        fail: false
      register: cordon_preflight
      ignore_unreachable: true
      ignore_errors: true

    - name: Refuse a node that names the report's file
      cordon.linux.refuse_facts:
        names: [cordon_report_file]

    - name: Report  # noqa: run-once[task] (the strategy is linear)
      cordon.linux.preflight_report:
        results: "{{ dict(ansible_play_hosts | zip(ansible_play_hosts | map('extract', hostvars, 'cordon_preflight'))) }}"
        format: "{{ cordon_report_format | default(omit) }}"
        dest: "{{ cordon_report_file | default(omit) }}"
      run_once: true

    - name: Fail the nodes that are not ready
      ansible.builtin.fail:
        msg: Not ready. The report says why.
      when: not cordon_preflight.ready | default(false)
