---
- name: Verify
  hosts: nodes
  gather_facts: false
  tasks:
    - name: List the sandboxes
      cordon.linux.sandbox_info:
      register: found
      failed_when: "found.sandboxes | items2dict(key_name='name', value_name='status') != {'flat': 'running', 'later': 'stopped'}"

    - name: Try what the profile's policy denies
      ansible.builtin.raw: ln -s /etc /tmp/link
      vars:
        ansible_connection: cordon.linux.sandbox
        cordon_sandbox: flat
      register: denied
      changed_when: false
      failed_when: "'Operation not permitted' not in denied.stderr"
