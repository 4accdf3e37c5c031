---
- name: Delegate cgroup controllers
  when: host_delegate_cgroups | bool
  vars:
    uids: "{{ _host_uids.results | selectattr('rc', 'eq', 0) | map(attribute='stdout') | list }}"
  block:
    - name: Create the folder for each user's drop-in
      ansible.builtin.file:
        path: /etc/systemd/system/user@{{ item }}.service.d
        state: directory
        mode: "0755"
      loop: "{{ uids }}"

    - name: Write each user's drop-in
      ansible.builtin.copy:
        dest: /etc/systemd/system/user@{{ item }}.service.d/zz-cordon.conf
        content: |
          [Service]
          Delegate=cpu memory pids
        mode: "0644"
      loop: "{{ uids }}"
      register: _host_drop_ins

    # Setting a property makes systemd apply the new controllers at once, which a reload does not.
    # A running manager is re-executed, because a restart would end the user's sandboxes.
    - name: Tell systemd  # noqa: no-handler (the check that ends this role depends on it)
      ansible.builtin.shell: |
        set -e
        systemctl daemon-reload
        if systemctl --quiet is-active user@{{ item | int }}.service; then
          systemctl set-property --runtime user@{{ item | int }}.service TasksAccounting=yes
          runuser -u "$(id -nu {{ item | int }})" -- env XDG_RUNTIME_DIR=/run/user/{{ item | int }} systemctl --user daemon-reexec
        fi
      loop: "{{ _host_drop_ins.results | select('changed') | map(attribute='item') | list }}"
      changed_when: true

# loginctl takes digits for a UID, even where they are a name.
- name: Let the users' sandboxes outlive their logins
  ansible.builtin.command:
    argv: [loginctl, enable-linger, --, "{{ item.stdout }}"]
    creates: /var/lib/systemd/linger/{{ item.item }}
  loop: "{{ _host_uids.results }}"
  loop_control:
    label: "{{ item.item }}"
  when: host_linger | bool
