---
# Docker's packages bring a runc of their own, and conflict with the distribution's.
- name: Look for runtimes from any source
  ansible.builtin.shell: PATH=$PATH:/usr/local/sbin:/usr/sbin; command -v runc; command -v crun; true
  register: _host_runtimes_found
  changed_when: false
  check_mode: false

# The package managers are asked only for what is missing, so that a prepared node needs no network.
- name: List the installed packages
  ansible.builtin.command:
    argv: "{{ (dpkg if ansible_facts.os_family == 'Debian' else rpm) + _host_packages }}"
  vars:
    dpkg: [dpkg-query, --show, '--showformat=${Package} ${db:Status-Status}\n']
    rpm: [rpm, --query, '--queryformat=%{NAME} installed\n']
  register: _host_installed
  changed_when: false
  check_mode: false
  failed_when: false

- name: Install what is missing
  vars:
    present: "{{ _host_installed.stdout_lines | select('match', '[^ ]+ installed$') | map('split') | map('first') | list }}"
    missing: "{{ _host_packages | reject('in', present) | list }}"
  when: missing | length > 0
  block:
    # Only for a new lxcfs: one that is there already may serve other containers, which a restart would cut off.
    - name: Have lxcfs show CPU limits too
      when: _host_has_systemd and 'lxcfs' in missing
      block:
        - name: Create the folder for lxcfs's drop-in
          ansible.builtin.file:
            path: /etc/systemd/system/lxcfs.service.d
            state: directory
            mode: "0755"

        - name: Write lxcfs's drop-in
          ansible.builtin.copy:
            dest: /etc/systemd/system/lxcfs.service.d/cordon.conf
            content: |
              [Service]
              ExecStart=
              ExecStart=/usr/bin/lxcfs --enable-cfs /var/lib/lxcfs
            mode: "0644"

    - name: Install with apt
      ansible.builtin.apt:
        name: "{{ missing }}"
        install_recommends: false
        fail_on_autoremove: true
        update_cache: true
      when: ansible_facts.os_family == "Debian"

    - name: Install with dnf
      when: ansible_facts.os_family == "RedHat"
      vars:
        # RHEL has catatonit only in some releases and repositories, and sandboxes work without it. RHEL 10 has no runc.
        doubtful: "{{ missing | select('in', ['catatonit', 'runc']) | list }}"
      block:
        - name: Install what every release has
          ansible.builtin.dnf:
            name: "{{ missing | reject('in', doubtful) | list }}"
          when: missing != doubtful

        - name: Install the rest, if it is on offer
          ansible.builtin.dnf:
            name: "{{ item }}"
          loop: "{{ doubtful }}"
          register: _host_offered
          failed_when: _host_offered is failed and 'No package' not in _host_offered.failures | default([]) | join

        - name: Install crun in the place of runc
          ansible.builtin.dnf:
            name: crun
          when:
            - _host_offered.results | selectattr('item', 'eq', 'runc') | selectattr('failures', 'defined') | list | length > 0
            - "'crun' not in _host_runtimes_found.stdout_lines | map('basename')"

- name: Start lxcfs
  ansible.builtin.systemd_service:
    name: lxcfs
    enabled: true
    state: started
  when: _host_has_systemd and 'lxcfs' in host_features and not ansible_check_mode
