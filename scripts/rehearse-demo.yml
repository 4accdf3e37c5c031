---
- name: Make changes that only a clone will ever see
  hosts: localhost
  gather_facts: false
  become: true
  tasks:
    - name: Refuse to run on the real machine
      ansible.builtin.assert:
        that: ansible_connection == 'cordon.linux.rehearsal'
        quiet: true

    - name: Add a user
      ansible.builtin.user:
        name: rehearsed
        create_home: false

    - name: Name a server
      ansible.builtin.lineinfile:
        path: /etc/hosts
        line: 192.0.2.10 db1
