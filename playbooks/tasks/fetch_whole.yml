---
# fetch writes in place, so a full disk would leave part of a file where a whole one was.
- name: Fetch under another name, and then replace the destination
  vars:
    _partial: "{{ _dest | dirname }}/.{{ _folder | basename }}"
  block:
    - name: Fetch the new PDF
      ansible.builtin.fetch:
        src: "{{ _folder }}/safe.pdf"
        dest: "{{ _partial }}"
        flat: true
      changed_when: false

    - name: Put it in place  # noqa: risky-file-permissions (an earlier file's mode stays, and the umask decides otherwise)
      ansible.builtin.copy:
        src: "{{ _partial }}"
        dest: "{{ _dest }}"
        remote_src: true
      diff: false
      delegate_to: localhost
      vars: &on_the_controller
        ansible_connection: local
        ansible_become: false
        ansible_python_interpreter: "{{ ansible_playbook_python }}"

  always:
    - name: Remove the fetched file
      ansible.builtin.file:
        path: "{{ _partial }}"
        state: absent
      changed_when: false
      diff: false
      delegate_to: localhost
      vars: *on_the_controller
