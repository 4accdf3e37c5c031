---
- name: Gather the facts that this role needs
  ansible.builtin.setup:
    gather_subset: ["!all", "!min", distribution, pkg_mgr, user]

- name: Require root and a known distribution
  ansible.builtin.assert:
    that:
      - ansible_facts.effective_user_id == 0
      - ansible_facts.os_family in _host_packages_by_family
    fail_msg: >-
      This role needs root (become: true) on a node of the Debian or Red Hat family. It ran as UID
      {{ ansible_facts.effective_user_id }} on {{ ansible_facts.distribution }}.
    quiet: true

# The service_mgr fact also says systemd where that is only installed.
- name: See whether systemd is running
  ansible.builtin.stat:
    path: /run/systemd/system
  register: _host_systemd

- name: Look up the users
  ansible.builtin.command:
    argv: [id, --user, --, "{{ item }}"]
  loop: "{{ _host_users }}"
  register: _host_uids
  changed_when: false
  check_mode: false
  # In check mode, an earlier task may be about to create the user.
  failed_when: _host_uids.rc != 0 and not ansible_check_mode

- name: Look up the account that owns root's pool of IDs
  ansible.builtin.command: getent passwd cordon
  register: _host_pool_account
  changed_when: false
  check_mode: false
  failed_when: _host_pool_account.rc not in [0, 2]

- name: Require that it is not a person's, who would be locked out
  ansible.builtin.assert:
    that:
      - _host_pool_account.rc != 0 or _host_pool_account.stdout.split(':')[2] | int < 1000
        or _host_pool_account.stdout is search('/(nologin|false)$')
      - "'cordon' not in host_users"
    fail_msg: >-
      The account cordon owns the IDs of root's sandboxes, so it can neither be a login nor be in host_users.
      Rename that user, or if nobody logs in as it, run: usermod --shell /usr/sbin/nologin cordon
    quiet: true

- name: Read the kernel's settings
  ansible.builtin.command:
    argv: "{{ ['grep', '-sH', '.'] + names | map('replace', '.', '/') | map('regex_replace', '^', '/proc/sys/') | list }}"
  vars:
    names: "{{ ['kernel.apparmor_restrict_unprivileged_userns'] + _host_namespace_sysctls | list + host_sysctls | list }}"
  register: _host_kernel
  changed_when: false
  check_mode: false
  failed_when: false

- name: Install packages
  ansible.builtin.import_tasks: packages.yml

- name: Apply kernel settings
  ansible.builtin.include_tasks: sysctls.yml
  when: _host_sysctls | length > 0

- name: Reserve IDs
  ansible.builtin.import_tasks: ids.yml

- name: Set up the users' systemd managers
  ansible.builtin.include_tasks: systemd.yml
  when: _host_has_systemd and _host_users | length > 0

- name: Grant user namespaces under AppArmor
  ansible.builtin.include_tasks: apparmor.yml
  when: _host_needs_grant

- name: Put cordon and jbox on PATH
  cordon.linux.node_program:
  when: host_node_program | bool

- name: Check that the node is ready
  cordon.linux.preflight:
    user: "{{ item }}"
    profiles: "{{ host_verify_profiles }}"
    fail: false
  loop: "{{ host_users or ['root'] }}"
  when: host_verify_profiles | length > 0 and not ansible_check_mode
  register: _host_verified

# A task that fails prints its whole result, in which the checks that passed would bury the others.
- name: Say what is still wrong
  ansible.builtin.fail:
    msg: "{{ verdicts | join('\n') }}"
  vars:
    verdicts: "{{ _host_verified.results | default([]) | selectattr('ready', 'defined') | rejectattr('ready') | map(attribute='msg') | list }}"
  when: verdicts | length > 0
